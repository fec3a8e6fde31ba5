// Talking to the service. Text from it only ever enters the page as text.

const byId = (id) => document.getElementById(id);
const hasKeys = byId("key-form") !== null;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const UTF8_MARK = "\ufeff"; // without it, a spreadsheet guesses a CSV file's encoding
const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
const titleOf = (model) => (model.name ? `${model.name}:${model.version}` : model.id);
const stemOf = (model) => titleOf(model).replace(":", "-");
const problem = (error) => element("p", { className: "problem" }, forPage(error.message));

// The service's advice names a field, where this page has a box to tick.
const forPage = (text) =>
  text
    .replace("set `transpose=true`", "tick “features in rows”")
    .replace("leave out `transpose`", "untick “features in rows”")
    .replace("set `absent=mean`", "tick “use the training mean”")
    .replace("set `absent=zero`", "tick “use 0”");

function warningList(warnings) {
  const items = warnings.map((text) => element("li", {}, text));
  return items.length ? [element("ul", { className: "card caution" }, ...items)] : [];
}

// On a narrow screen, each cell shows its column's title.
function tableRow(cells, titles) {
  const made = cells.map((content, at) => element(at ? "td" : "th", {}, content));
  made.forEach((cell, at) => (cell.dataset.title = titles[at]));
  return element("tr", {}, ...made);
}

// Without what was left blank. A browser rewrites the line breaks in a field's text, but not in a blob.
function exactForm(fields) {
  const body = new FormData();
  for (const [name, value] of fields) {
    if (value instanceof File ? !value.name : !value) continue;
    body.append(name, /[\r\n]/.test(value) ? new Blob([value]) : value);
  }
  return body;
}

const keyStore = (() => {
  try {
    return sessionStorage;
  } catch {
    return {}; // storage is switched off: the key lasts until the page is left
  }
})();

// XMLHttpRequest, because fetch cannot report an upload's progress.
function call(method, path, { body, headers = {}, onUpload, blob } = {}) {
  return new Promise((resolve, reject) => {
    const fail = (status, text) => reject(Object.assign(new Error(text), { status }));
    const request = new XMLHttpRequest();
    request.open(method, path);
    request.responseType = "blob";
    if (hasKeys && keyStore.slabserveKey) {
      const bytes = new TextEncoder().encode(keyStore.slabserveKey);
      request.setRequestHeader("Authorization", `Bearer ${String.fromCharCode(...bytes)}`);
    }
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    if (onUpload) request.upload.onprogress = (event) => onUpload(event.loaded / event.total);
    request.onerror = () =>
      fail(0, `The service does not answer${body ? ", or the file has changed since you chose it" : ""}.`);
    request.onload = async () => {
      const { status, response } = request;
      if (status === 204 || (status < 300 && blob)) return resolve(response);
      const reply = await response.text().then(JSON.parse).catch(() => null);
      if (status < 300 && reply) return resolve(reply);
      fail(status, reply?.detail ?? `The service answered ${status}.`);
    };
    request.send(body);
  });
}

function showTrouble(text) {
  Object.assign(byId("trouble"), { textContent: text, hidden: !text });
}

function button(text, action, className = "") {
  const onclick = (click) => action(click).catch((error) => alert(error.message));
  return element("button", { type: "button", onclick, className }, text);
}

async function save(path, name, prefix = "") {
  saveAs(name, [prefix, await call("GET", path, { blob: true })]);
}

function saveAs(name, parts) {
  const href = URL.createObjectURL(new Blob(parts));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// A link cannot carry the key, so with keys the report is fetched and then shown.
function reportOpener(id, text, className = "") {
  const path = `models/${id}/report`;
  if (!hasKeys) {
    return element("a", { href: path, target: "_blank", className: `button ${className}` }, text);
  }
  const open = async () => {
    const tab = window.open(); // now, while it still counts as part of the click
    try {
      (tab ?? window).location = URL.createObjectURL(await call("GET", path, { blob: true }));
    } catch (error) {
      tab?.close();
      throw error;
    }
  };
  return button(text, open, className);
}
