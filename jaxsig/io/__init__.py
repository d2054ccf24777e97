"""Files to labelled tables and back. Private to jaxsig."""
