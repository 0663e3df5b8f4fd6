// Text reaches the page only as text nodes, so nothing that a device says is taken for markup.

/** @import { Tone } from "./status.js" */

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} root
 */
export function typed(selector, type, root = document) {
  const found = root.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`the page has no ${selector}`);
  return found;
}

/**
 * @param {string} selector
 * @param {ParentNode} root
 */
export function find(selector, root = document) {
  return typed(selector, HTMLElement, root);
}

/**
 * Sets what is between backticks as code. Leaves equal text alone, so that it can be selected and copied.
 * @param {HTMLElement} element
 * @param {string} text
 * @param {Tone} tone
 */
export function show(element, text, tone = "") {
  const parts = text.split(/`([^`]+)`/);
  if (element.textContent !== parts.join("")) {
    const nodes = parts.map((part, index) => (index % 2 === 1 ? make("code", "", part) : part));
    element.replaceChildren(...nodes.filter((node) => node !== ""));
  }
  element.dataset.tone = tone;
  return element;
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/**
 * Replaces only the children that differ, which keeps the scroll position and an open list.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function fill(parent, children) {
  children.forEach((child, index) => {
    const present = parent.children[index];
    if (!present) parent.append(child);
    else if (!present.isEqualNode(child)) present.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild?.remove();
}
