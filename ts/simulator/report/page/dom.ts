// Elements are only ever built here, and strings only ever become text nodes, so no name from a trace is markup.

export type Child = Node | string | null | undefined | false | Child[];

type Attributes = Record<string, string | number | boolean | undefined | ((event: never) => void)>;

function fill<T extends Element>(element: T, attributes: Attributes, children: Child[]): T {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name.slice('on'.length), value as EventListener);
    else if (value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  return show(element, children);
}

/** Replaces an element's content. */
export function show<T extends Element>(element: T, ...children: Child[]): T {
  const add = (child: Child): void => {
    if (Array.isArray(child)) child.forEach(add);
    else if (child) element.append(child);
  };
  element.replaceChildren();
  add(children);
  return element;
}

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, children);
}

export function svg<Tag extends keyof SVGElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): SVGElementTagNameMap[Tag] {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

export function button(label: string, onclick: () => void, title?: string): HTMLButtonElement {
  return html('button', { type: 'button', onclick, title, 'aria-label': title }, label);
}

export function checkbox(label: string, checked: boolean, changed: (checked: boolean) => void): HTMLLabelElement {
  const box = html('input', { type: 'checkbox', checked, onchange: () => changed(box.checked) });
  return html('label', { class: 'check' }, box, label);
}

export function facts(pairs: [string, Child][]): HTMLElement {
  const rows = pairs.filter(([, value]) => value).map(([name, value]) => [html('dt', {}, name), html('dd', {}, value)]);
  return html('dl', {}, rows);
}

/** Keeps both ends of a long name, since those of a graph's kernels differ at the end. */
export function shortened(text: string, length: number): string {
  const head = Math.floor((length - 1) / 3);
  return text.length <= length ? text : `${text.slice(0, head)}…${text.slice(head + 1 - length)}`;
}

export function clamp(value: number, low: number, high: number): number {
  return Math.max(low, Math.min(high, value));
}
