// Finding rows by a part of a name, or by a pasted list of whole names.

// A list is split no further than needed, as a name may hold a comma or a space.
const SEPARATORS = [/[\r\n]+/, /\t+/, /[,;]+/, /\s+/];
const withoutVersion = (word) => word.replace(/^(ens[a-z]*\d+)\.\d+$/, "$1");

class Finder {
  // Each column is a list of texts.
  constructor(columns) {
    this.columns = columns.map((texts) => texts.map((text) => text.toLowerCase()));
    this.rowsOf = new Map();
    for (const words of this.columns) {
      words.forEach((word, row) => {
        const key = withoutVersion(word.trim());
        if (!this.rowsOf.has(key)) this.rowsOf.set(key, []);
        this.rowsOf.get(key).push(row);
      });
    }
  }

  named(name) {
    return this.rowsOf.get(withoutVersion(name.toLowerCase())) ?? [];
  }

  split(text, [separator, ...finer] = SEPARATORS) {
    const name = text.trim();
    if (!name) return [];
    if (this.named(name).length) return [name];
    if (separator) return name.split(separator).flatMap((part) => this.split(part, finer));
    return [name.replace(/^(c\(|\[)?["']|["'][)\]]?$/g, "")].filter(Boolean); // as in a list from R or Python
  }

  // The rows that `match`, those of them with the `exact` name, and a list's `missing` names.
  find(text) {
    const wanted = text.trim().toLowerCase();
    const exact = new Set(this.named(wanted));
    const matches = new Set(exact);
    for (const words of this.columns) words.forEach((word, row) => word.includes(wanted) && matches.add(row));
    if (matches.size || !/[\s,;]/.test(wanted)) return { matches, exact, missing: [], isList: false };
    const names = [...new Set(this.split(text))];
    const listed = new Set(names.flatMap((name) => this.named(name)));
    const missing = names.filter((name) => !this.named(name).length);
    return { matches: listed, exact: listed, missing, isList: true };
  }
}
