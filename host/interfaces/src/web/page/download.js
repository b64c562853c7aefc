// Saves the API's answers as files. A plain link could not bring the token.

import { call } from "./api.js";
import { h, select } from "./dom.js";

/** A parameter without a value is left out. @param {string} path @param {Record<string, string | undefined>} query @param {string} name */
export async function download(path, query, name) {
  const given = Object.entries(query).flatMap(([key, value]) => (value ? [[key, value]] : []));
  const response = await call(`${path}?${new URLSearchParams(given)}`);
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A choice among the kinds of CSV, and the parameters that ask for the chosen one. */
export function csvChoice() {
  const control = select("Format", [
    ["csv", "Plain CSV"],
    ["excel", "Excel, with 12.5"],
    ["excel comma", "Excel, with 12,5"],
  ]);
  const query = () => {
    const [format, comma] = control.value.split(" ");
    return { format, decimal_comma: comma && "true" };
  };
  return { control, query };
}
