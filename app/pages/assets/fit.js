// The form: read a file's columns, let the label be picked, and follow the job.

const PREVIEW_BYTES = 32 * 2 ** 20;
const form = byId("fit-form");
const [TYPED, SEPARATE, INSIDE] = ["typed", "separate", "inside"]; // a column's value is its place
let columns = [];
let latestPreview;

const option = (value, text = value) => element("option", { value }, text);
const pickedColumn = () => columns[byId("label").value];

function otherFields() {
  const lines = byId("fields").value.split("\n").filter((line) => line.trim());
  return lines.map((line) => {
    const [name, ...value] = line.split("=");
    return [name.trim(), value.join("=").trim()];
  });
}

function formatFields() {
  const names = byId("fields").dataset.format.split(" ");
  return [...new FormData(form), ...otherFields()].filter(([name]) => names.includes(name));
}

// Of a long text file, the first lines are enough. Other formats are read from their end.
async function preview(file, transposed) {
  if (file.size <= PREVIEW_BYTES || transposed) return file;
  const start = new Uint8Array(await file.slice(0, PREVIEW_BYTES).arrayBuffer());
  const isText = start.subarray(0, 4096).every((byte) => byte >= 32 || (byte >= 9 && byte <= 13));
  const end = start.lastIndexOf(10) + 1;
  return isText && end > start.indexOf(10) + 1 ? file.slice(0, end) : file;
}

async function readColumns() {
  const [file] = byId("data").files;
  if (!file) return;
  const mine = (latestPreview = {});
  const note = (textContent, className = "quiet") =>
    mine === latestPreview && Object.assign(byId("data-note"), { textContent, className });
  let found = { columns: [], total: 0 };
  byId("label").disabled = true;
  note("Reading its columns…");
  try {
    const body = new FormData();
    for (const [name, value] of formatFields()) body.append(name, value);
    body.append("data", await preview(file, body.has("transpose")), file.name);
    const onUpload = (share) => note(`Reading its columns… ${Math.floor(100 * share)}%`);
    found = await call("POST", "pages/columns", { body, onUpload });
    const some = found.columns.length < found.total - 1 ? " Only the likeliest labels are listed." : "";
    note(`${found.total.toLocaleString()} columns.${some}`);
  } catch (error) {
    note(`The columns could not be listed. ${error.message}`, "problem");
  }
  if (mine === latestPreview) offerColumns(found);
}

function offerColumns(found) {
  const before = pickedColumn()?.name;
  columns = found.columns;
  const options = columns.map(({ name, classes }, at) =>
    option(at, classes ? `${name} (${classes.join(" / ")})` : name),
  );
  const likely = options.filter((_, at) => columns[at].classes);
  const elsewhere = [option(TYPED, "Type a column's name"), option(SEPARATE, "A separate file")];
  if (found.has_labels) elsewhere.unshift(option(INSIDE, "The labels stored in this file"));
  const groups = [
    ["Columns with two values", likely],
    ["Other columns", options.filter((_, at) => !columns[at].classes)],
    ["Not listed", elsewhere],
  ].filter(([, members]) => members.length);
  const label = byId("label");
  label.replaceChildren(
    option("", "Choose…"),
    ...groups.map(([title, members]) => element("optgroup", { label: title }, ...members)),
  );
  const same = columns.findIndex(({ name }) => name === before);
  const only = likely.length === 1 ? likely[0].value : "";
  label.value = same >= 0 ? same : found.has_labels ? INSIDE : only;
  label.disabled = false;
  for (const select of [byId("ignore"), byId("always")]) {
    const kept = new Set([...select.selectedOptions].map(({ value }) => value));
    select.replaceChildren(...columns.map(({ name }) => option(name)));
    for (const each of select.options) each.selected = kept.has(each.value);
  }
  showLabelFields();
}

function showLabelFields() {
  const classes = pickedColumn()?.classes ?? [];
  byId("positive").replaceChildren(...[...classes].reverse().map((name) => option(name)));
  byId("positive-field").hidden = !classes.length;
  for (const [id, choice] of [["typed", TYPED], ["labels", SEPARATE]]) {
    const used = byId("label").value === choice;
    byId(`${id}-field`).hidden = !used;
    Object.assign(byId(id), { disabled: !used, required: used });
  }
}

function showStage(text, share) {
  byId("stage").textContent = text;
  byId("progress").hidden = !text;
  if (share === undefined) byId("progress").removeAttribute("value");
  else byId("progress").value = share;
}

function jobForm() {
  if (byId("label").disabled) throw new Error("Wait until the columns are read, and pick the label.");
  const body = new FormData(form);
  if (byId("label").value === TYPED) body.set("label", byId("typed").value);
  if (pickedColumn()) body.set("label", pickedColumn().name);
  if (pickedColumn()?.classes) body.set("positive", byId("positive").value);
  for (const [name, value] of otherFields()) {
    if (!value) throw new Error(`The field "${name}" has no value. Write each as name=value.`);
    body.append(name, value);
  }
  body.append("data", byId("data").files[0]);
  // A browser rewrites the line breaks in a field's text, but not in a blob.
  const exact = new FormData();
  for (const [name, value] of body) {
    exact.append(name, /[\r\n]/.test(value) ? new Blob([value]) : value);
  }
  return exact;
}

async function follow(job) {
  byId("outcome").replaceChildren(cancelButton(job.id));
  refresh();
  while (!job.finished_at) {
    if (job.status === "queued") showStage("Waiting for a worker");
    else showStage("Fitting", job.progress);
    try {
      job = await call("GET", `jobs/${job.id}`, { headers: { Prefer: "wait=0.5" } });
    } catch (error) {
      if (error.status && error.status < 500) throw error;
      showStage("Waiting for the service to come back");
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
  if (!job.model) throw new Error(job.error?.detail ?? "The job was canceled.");
  return call("GET", `models/${job.model}`);
}

form.onsubmit = async (event) => {
  event.preventDefault();
  byId("fit").disabled = true;
  byId("outcome").replaceChildren();
  try {
    const onUpload = (share) => showStage("Uploading", share);
    const model = await follow(await call("POST", "jobs", { body: jobForm(), onUpload }));
    const warnings = model.warnings.map((text) => element("li", {}, text));
    byId("outcome").replaceChildren(
      element("p", {}, element("b", {}, "The model is ready.")),
      ...(warnings.length ? [element("ul", { className: "card caution" }, ...warnings)] : []),
      modelActions(model, "Open the report", "primary"),
    );
  } catch (error) {
    byId("outcome").replaceChildren(element("p", { className: "problem" }, error.message));
  }
  showStage("");
  byId("fit").disabled = false;
  refresh();
};

byId("data").onchange = readColumns;
let formatsRead = formatFields();
for (const input of form.querySelectorAll("#fields, .format")) {
  input.onchange = () => {
    if (String(formatFields()) !== String(formatsRead)) readColumns();
    formatsRead = formatFields();
  };
}
byId("label").onchange = showLabelFields;
readColumns(); // a reload may have kept the chosen file
