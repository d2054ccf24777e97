"""Names that a page, a spreadsheet or an SVG viewer could mistake for code."""

MARKUP = ["<img src=x onerror=alert(1)>", "</script><script>alert(2)</script>", r"$\frac{$ & $x$"]
NAMES = [*MARKUP, "=1+1", 'a "b", c', "tab\there", "__proto__"]
SYMBOLS = {"=1+1": "@SUM(A1)", "__proto__": "<i>\x01%{x}", "g40": "Myc"}
SET = "<a href=x><b>set</b></a><!--"
COLUMN = "<i>__proto__"
