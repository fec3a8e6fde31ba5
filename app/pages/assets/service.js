// Talking to the service. Text from it only ever enters the page as text.

const byId = (id) => document.getElementById(id);
const hasKeys = byId("key-form") !== null;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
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
      if (status < 300 && blob) return resolve(response);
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
  const onclick = () => action().catch((error) => alert(error.message));
  return element("button", { type: "button", onclick, className }, text);
}

async function save(path, name, prefix = "") {
  const content = new Blob([prefix, await call("GET", path, { blob: true })]);
  const href = URL.createObjectURL(content);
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

function modelActions(model, text = "Report", className = "") {
  const stem = model.name ? `${model.name}-${model.version}` : model.id;
  const features = `models/${model.id}/features?format=csv&limit=1000000`;
  return element(
    "div",
    { className: "row" },
    reportOpener(model.id, text, className),
    button("Save report", () => save(`models/${model.id}/report`, `${stem}-report.html`)),
    button("CSV", () => save(features, `${stem}-features.csv`, "\ufeff")),
  );
}
