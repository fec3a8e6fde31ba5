// The form: offer the columns for each role, send the job, and follow it.

const [TYPED, INSIDE] = ["typed", "inside"]; // a column's value is its place

const option = (value, text = value) => element("option", { value }, text);
const labelSource = () => outlines.sheet ?? outlines.data;
const pickedColumn = () => labelSource().columns[byId("label").value];

// What was chosen stays chosen, if it is still on offer.
function refill(select, options) {
  const kept = new Set([...select.selectedOptions].map(({ value }) => value));
  select.replaceChildren(...options);
  for (const each of options) if (kept.has(each.value)) each.selected = true;
}

function offerColumns(found) {
  const before = pickedColumn()?.name;
  outlines = found;
  offerLabels(before);
  const [data, sheet] = [found.data, found.sheet ?? NO_COLUMNS].map(({ columns }) =>
    columns.map(({ name }) => name),
  );
  for (const select of form.querySelectorAll(".columns")) {
    const names = new Set(select.id === "ignore" ? data : [...sheet, ...data]);
    const none = select.multiple ? [] : [option("", "None")];
    refill(select, [...none, ...[...names].map((name) => option(name))]);
  }
  byId("data-names").replaceChildren(...data.map((name) => option(name)));
  byId("sheet-names").replaceChildren(...sheet.map((name) => option(name)));
}

function offerLabels(before) {
  const { columns, has_labels } = labelSource();
  const options = columns.map(({ name, classes }, at) =>
    option(at, classes ? `${name} (${classes.join(" / ")})` : name),
  );
  const likely = options.filter((_, at) => columns[at].classes);
  const elsewhere = [option(TYPED, "Type a column's name")];
  const isInside = has_labels || (outlines.sheet && !columns.length);
  if (isInside) elsewhere.unshift(option(INSIDE, "The labels that the file holds"));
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
  const possible = likely.length ? likely : options.filter((_, at) => columns[at].values);
  const only = possible.length === 1 ? possible[0].value : "";
  label.value = same >= 0 ? same : isInside ? INSIDE : only;
  label.disabled = false;
  if (same < 0) pickLabel();
  else offerClasses();
}

function pickLabel() {
  for (const id of ["positive", "negative"]) byId(id).replaceChildren();
  offerClasses();
}

function offerClasses() {
  const { classes, values } = pickedColumn() ?? {};
  const names = classes ? [...classes].reverse() : (values ?? []);
  const isMany = names.length > 2;
  const unchosen = isMany ? [option("", "Choose…")] : [];
  refill(byId("positive"), [...unchosen, ...names.map((name) => option(name))]);
  const others = names.filter((name) => name !== byId("positive").value);
  refill(byId("negative"), [option("", "All other classes"), ...others.map((name) => option(name))]);
  const shown = { typed: byId("label").value === TYPED, positive: names.length > 1, negative: isMany };
  for (const [id, used] of Object.entries(shown)) {
    byId(`${id}-field`).hidden = !used;
    Object.assign(byId(id), { disabled: !used, required: used && id !== "negative" });
  }
}

function showStage(text, share) {
  byId("stage").textContent = text;
  byId("progress").hidden = !text;
  if (share === undefined) byId("progress").removeAttribute("value");
  else byId("progress").value = share;
}

function jobForm() {
  if (!dataset && !byId("data").files.length) throw new Error("Choose a table first.");
  if (byId("label").disabled) throw new Error("Wait until the columns are read, and pick the label.");
  const label = byId("label").value === TYPED ? byId("typed").value : pickedColumn()?.name;
  const fields = [...new FormData(form), ["dataset", dataset.id]];
  if (label) fields.push([outlines.sheet ? "labels_column" : "label", label]);
  for (const [name, value] of otherFields()) {
    if (!value) throw new Error(`The field "${name}" has no value. Write each as name=value.`);
    fields.push([name, value]);
  }
  return exactForm(fields);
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
    const body = jobForm();
    isFitted = true;
    showStage("Sending the job");
    const job = await call("POST", "jobs", { body }).catch((error) => {
      if (error.status === 404) loseUpload(error);
      throw error;
    });
    const model = await follow(job);
    const again = " To try other options, change them above and press Fit: the table is not sent again.";
    byId("outcome").replaceChildren(
      element("p", {}, element("b", {}, "The model is ready."), again),
      ...warningList(model.warnings),
      modelActions(model, "Open the report", "primary"),
    );
    byId("outcome").dataset.model = model.id;
  } catch (error) {
    byId("outcome").replaceChildren(problem(error));
  }
  showStage("");
  byId("fit").disabled = false;
  refresh();
};

byId("label").onchange = pickLabel;
byId("positive").onchange = offerClasses;
