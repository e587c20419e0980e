// Building the page. Text only ever becomes text nodes, so no note or label can become markup.

import { messageOf } from "./api.js";

const ICONS = {
  head: "M12 4a8 8 0 1 0 0 16 8 8 0 0 0 0-16zM10 4l2-2 2 2M9 10h.01M15 10h.01M12 15h.01",
  wave: "M2 12h4l3-8 5 16 3-8h5",
  moon: "M11 3a9 9 0 1 0 10 11A8 8 0 0 1 11 3z",
  sliders: "M4 7h9M17 7h3M4 17h3M11 17h9M15 4v6M9 14v6",
  good: "M5 12.5l4.5 4.5L19 7.5",
  warn: "M12 5v9M12 19v.01",
  bad: "M6 6l12 12M18 6L6 18",
  unknown: "M7 12h10",
  alert: "M12 3.5L2.5 20h19zM12 10v4.5M12 17.3v.01",
  left: "M15 5l-7 7 7 7",
  right: "M9 5l7 7-7 7",
  download: "M12 4v11M7 11l5 5 5-5M5 20h14",
  report: "M6 3h8l4 4v14H6zM9 12h6M9 16h6",
  trash: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13",
  pencil: "M4 20l1-5L16 4l4 4L9 19zM13.5 6.5l4 4",
  folder: "M3 6h6l2 2h10v11H3zM12 11v5M9.5 14l2.5 2.5 2.5-2.5",
  undo: "M8 5L4 9l4 4M4 9h10a5 5 0 0 1 0 10h-3",
};

/**
 * @param {HTMLElement | SVGElement} element
 * @param {Maybe<Attributes>} attributes
 * @param {Child} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on"))
      element.addEventListener(name.slice(2), /** @type {EventListener} */ (value));
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null)
      element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...nodesOf(children));
}

/** @param {Child} child @returns {(Node | string)[]} */
function nodesOf(child) {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  if (child instanceof Node) return [child];
  return child || child === 0 ? [String(child)] : [];
}

/**
 * The items that are not false, null or empty.
 * @template T
 * @param {readonly (T | Falsy)[]} items
 */
export const present = (items) => /** @type {T[]} */ (items.filter(Boolean));

/**
 * The first element that matches, which the caller knows to be there.
 * @param {string} selector
 * @param {ParentNode} parent
 */
export function find(selector, parent = document) {
  const element = parent.querySelector(selector);
  if (!(element instanceof HTMLElement)) throw new Error(`The page has no ${selector}.`);
  return element;
}

/**
 * An element from "tag.class.class". Children that are false, null or empty are left out.
 * @template {string} Selector
 * @param {Selector} selector
 * @param {Attributes | null} [attributes]
 * @param {Child[]} children
 */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  fill(element, attributes, children);
  return /** @type {ElementOf<Selector>} */ (element);
}

/** @param {string} tag @param {Attributes | null} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  fill(element, attributes, children);
  return element;
}

/** @param {keyof typeof ICONS} name */
export const iconPath = (name) => ICONS[name];

/** @param {keyof typeof ICONS} name */
export function icon(name, tone = "") {
  const attributes = { class: `icon ${tone}`, viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: ICONS[name] }));
}

/** @param {Element} element @param {Child[]} children */
export const put = (element, ...children) => element.replaceChildren(...nodesOf(children));

const shown = new WeakMap();

/**
 * Rebuilds only when `state` differs, which keeps the focus and spares screen readers.
 * @template const State
 * @param {Element} element
 * @param {State} state
 * @param {(state: State) => Child} build
 */
export function show(element, state, build) {
  const key = JSON.stringify(state) ?? "";
  if (shown.get(element) === key) return;
  shown.set(element, key);
  const hadFocus = element.contains(document.activeElement);
  put(element, build(state));
  const control = hadFocus && element.querySelector("button:enabled, a");
  if (control instanceof HTMLElement) control.focus();
}

/** @param {string} title @param {Child} aside @param {Child[]} children */
export function card(title, aside, ...children) {
  return h("section.card", null, h(".row.spread", null, h("h2", null, title), aside), children);
}

/** @param {string} title @param {Child} value @param {Child} hint */
export function tile(title, value, hint) {
  const parts = [h("h2", null, title), h("p.value", null, value), h("p.hint", null, hint)];
  return h("section.card.tile", null, parts);
}

/**
 * A figure with its units set small: "7 h 05 min".
 * @param {string} text
 */
export function figure(text) {
  return text.split(" ").map((word) => (/\d|–/.test(word) ? word : h("small", null, word)));
}

/** @param {readonly (Fact | Falsy)[]} rows */
export function facts(rows) {
  /** @param {Fact} parts */
  const row = ([name, value, title]) => h("", { title }, h("dt", null, name), h("dd", null, value));
  return h("dl.facts", null, present(rows).map(row));
}

/** @param {Tone} tone @param {string} text */
export function note(tone, text) {
  return h("li.note", null, icon(tone === "warn" ? "alert" : tone, tone), h("p", null, text));
}

/** @param {string} color */
export const swatch = (color) => h("span.swatch", { style: { background: `var(--${color})` } });

/**
 * @template T
 * @param {readonly Choice<T>[]} options
 * @param {T} chosen
 * @param {(value: T) => unknown} onchange
 * @param {Attributes} [attributes]
 */
export function select(options, chosen, onchange, attributes) {
  /** @param {Choice<T>} parts */
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  const element = h("select", attributes ?? null, options.map(option));
  element.addEventListener("change", () => onchange(options[element.selectedIndex][0]));
  return element;
}

/**
 * @param {keyof typeof ICONS} iconName
 * @param {string} title
 * @param {string} text
 * @param {Child[]} more
 */
export function empty(iconName, title, text, ...more) {
  const words = [h("h2", null, title), h("p.hint", null, text)];
  return h("section.card.empty", null, icon(iconName), words, more);
}

/** @param {string} text @param {Tone} tone */
export function toast(text, tone = "good") {
  const element = h(".note", null, icon(tone, tone), h("p", null, text));
  put(find("#toasts"), element);
  setTimeout(() => element.remove(), tone === "good" ? 4000 : 9000);
}

/**
 * Resolves to whether the person agreed. The safe answer has the focus, and leaving the view is a no.
 * @param {string} title
 * @param {string} text
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function confirmed(title, text, verb) {
  const buttons = [
    h("button", { autofocus: true }, "Cancel"),
    h("button.danger", { value: "yes" }, verb),
  ];
  const words = [h("h2", null, title), h("p", null, text), h(".row", null, buttons)];
  const dialog = h("dialog", { "aria-label": title }, h("form.stack", { method: "dialog" }, words));
  document.body.append(dialog);
  dialog.showModal();
  const leave = () => dialog.close("");
  addEventListener("hashchange", leave);
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      removeEventListener("hashchange", leave);
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}

/**
 * A handler that runs once at a time, and shows what went wrong.
 * @param {() => unknown} work
 * @returns {(event?: Event) => Promise<void>}
 */
export function action(work) {
  let isBusy = false;
  return async (event) => {
    event?.preventDefault();
    if (isBusy) return;
    isBusy = true;
    try {
      await work();
    } catch (error) {
      toast(messageOf(error), "bad");
    } finally {
      isBusy = false;
    }
  };
}

/** @param {string} href */
export const download = (href, name = "") => h("a", { href, download: name }).click();
