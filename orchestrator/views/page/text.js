// Numbers and elements. Names and details only ever become text nodes.

const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en-US");
const percent = (share) => (Number.isFinite(share) ? `${+(100 * share).toFixed(1)}%` : "–");

function figure(number, digits = 3) {
  if (Number.isNaN(number)) return "–";
  if (!Number.isFinite(number)) return number > 0 ? "∞" : "-∞";
  const size = Math.abs(number);
  const extreme = size !== 0 && (size < 1e-3 || size >= 1e7);
  const rounded = +number.toPrecision(digits);
  return extreme ? rounded.toExponential() : String(rounded);
}

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** Keeps a right-to-left name from reordering the text around it. */
const isolated = (text, className = "") => element("bdi", className, text);

/** Leaves unchanged text alone, so that it can be selected and is not read aloud again. */
function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}
