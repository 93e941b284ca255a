// `node timed.mjs MODULE TEXTS` prints the seconds of passes of tagText over the lines, as JSON.

import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const { tagText } = await import(pathToFileURL(process.argv[2]));
const lines = readFileSync(process.argv[3], "utf8").trimEnd().split("\n");
const [first, ...later] = [0, 1, 2].map(() => {
  const start = performance.now();
  for (const line of lines) tagText(line);
  return (performance.now() - start) / 1000;
});
console.log(JSON.stringify({ "first pass": first, "later passes": Math.min(...later) }));
