// Makes an element match a newer copy in place, so that focus, typed text and open panels stay.

// Keys keep a form with its row when rows come and go: what was typed never moves to another.
const keyOf = (node) => node.getAttribute?.("data-key") ?? node.getAttribute?.("id") ?? null;
const alike = (one, other) => one.nodeName === other.nodeName && keyOf(one) === keyOf(other);

function copyAttributes(shown, fresh) {
  for (const name of shown.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
}

export function morph(shown, fresh) {
  if (shown.isEqualNode(fresh) || shown.hasAttribute?.("data-keep")) return;
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    shown.nodeValue = fresh.nodeValue;
    return;
  }
  copyAttributes(shown, fresh);
  let next = shown.firstChild;
  for (const wanted of [...fresh.childNodes]) {
    let match = next;
    while (match && keyOf(wanted) !== null && !alike(match, wanted)) match = match.nextSibling;
    if (match && alike(match, wanted)) {
      while (next !== match) next = dropped(next);
      morph(match, wanted);
      next = match.nextSibling;
    } else {
      shown.insertBefore(wanted, next);
    }
  }
  while (next) next = dropped(next);
}

function dropped(node) {
  const following = node.nextSibling;
  node.remove();
  return following;
}
