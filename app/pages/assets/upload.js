// The files of a fit: the table is sent once and kept; then its columns and the sheet's are read.

const form = byId("fit-form");
const NO_COLUMNS = { columns: [], total: 0 };
const hints = new Map(["data", "labels"].map((id) => [id, byId(`${id}-note`).textContent]));
let dataset = null; // as the service describes it
let isFitted = false; // a job has used the dataset, so it is worth keeping
let outlines = { data: NO_COLUMNS, sheet: null };
let latest = {}; // a reply to anything earlier is passed over

function note(id, text = hints.get(id), className = "quiet") {
  Object.assign(byId(`${id}-note`), { textContent: forPage(text), className });
}

function otherFields() {
  const lines = byId("fields").value.split("\n").filter((line) => line.trim());
  return lines.map((line) => {
    const [name, ...value] = line.split("=");
    return [name.trim(), value.join("=").trim()];
  });
}

function readingFields() {
  const names = form.dataset.reading.split(" ");
  return [...new FormData(form), ...otherFields()].filter(([name]) => names.includes(name));
}

// Returns whether this is still the latest thing that was asked for.
function begin() {
  const mine = (latest = {});
  byId("label").disabled = true;
  return () => mine === latest;
}

const discard = (unused) => call("DELETE", `datasets/${unused.id}`).catch(() => {});

function adopt(next, fitted) {
  if (dataset && !isFitted) discard(dataset);
  [dataset, isFitted] = [next, fitted];
}

async function upload() {
  const isLatest = begin();
  adopt(null, false);
  if (!byId("data").files.length) return note("data");
  const body = new FormData();
  for (const file of byId("data").files) body.append("data", file);
  const onUpload = (share) => isLatest() && note("data", `Uploading… ${Math.floor(100 * share)}%`);
  try {
    const made = await call("POST", "datasets", { body, onUpload });
    if (!isLatest()) return discard(made);
    adopt(made, false);
  } catch (error) {
    return isLatest() && loseUpload(error);
  }
  await readColumns();
}

function loseUpload(error) {
  dataset = null;
  byId("data").value = "";
  byId("label").disabled = true;
  note("data", error.message, "problem");
}

async function fitAgain(id) {
  const found = await call("GET", `datasets/${id}`);
  if (id !== dataset?.id) {
    form.reset();
    adopt(found, true);
    fieldsRead = String(readingFields());
  }
  form.querySelector("details").open = true;
  form.scrollIntoView();
  await readColumns();
}

async function outlineOf(part) {
  const fields = [...readingFields(), ["dataset", dataset.id], ["part", part]];
  if (part === "sheet") fields.push(...[...byId("labels").files].map((file) => ["labels", file]));
  try {
    return await call("POST", "pages/columns", { body: exactForm(fields) });
  } catch (error) {
    return { ...NO_COLUMNS, error };
  }
}

async function readColumns(onlySheet = false) {
  const hasSheet = byId("labels").files.length > 0;
  byId("no-labels").hidden = !hasSheet;
  if (!dataset) return;
  const reused = onlySheet && !byId("label").disabled && outlines.data;
  const isLatest = begin();
  const withSheet = hasSheet || "labels" in dataset.files;
  note("data", "Reading its columns…");
  note("labels", withSheet ? "Matching the samples…" : undefined);
  const [data, sheet] = await Promise.all([
    reused || outlineOf("data"),
    withSheet ? outlineOf("sheet") : null,
  ]);
  if (!isLatest()) return;
  if (data.error?.status === 404) return loseUpload(data.error);
  showData(data);
  if (sheet) showMatch(sheet);
  offerColumns({ data, sheet });
}

function showData({ columns, total, error }) {
  if (error) return note("data", `The columns could not be listed. ${error.message}`, "problem");
  const names = Object.entries(dataset.files).filter(([part]) => part !== "labels");
  const from = names.map(([, { filename }]) => filename).join(", ");
  const some = columns.length < total - 1 ? " Only the likeliest labels are listed." : "";
  note("data", `${from}: ${counted(total, "column")}.${some}`);
}

function showMatch({ match, error }) {
  if (error) return note("labels", error.message, "problem");
  const samples = counted(match.matched, "sample");
  if (match.by === "position") {
    return note("labels", `${samples} matched by position, so both files must have the same order.`, "notice");
  }
  const where = (name, file) => (name ? `“${name}” in the ${file}` : `the ${file}'s own names`);
  const parts = [`${samples} matched by id: ${where(match.data_id, "table")}, ${where(match.sheet_id, "sheet")}.`];
  for (const [file, count, some] of [
    ["table", match.n_only_in_data, match.only_in_data],
    ["sheet", match.n_only_in_sheet, match.only_in_sheet],
  ]) {
    const listed = some.slice(0, 5).join(", ") + (count > 5 ? ", …" : "");
    if (count) parts.push(`Left out, being only in the ${file}: ${count.toLocaleString()} (${listed}).`);
  }
  note("labels", parts.join(" "), parts.length > 1 ? "notice" : "quiet");
}

let fieldsRead = String(readingFields());
form.onchange = ({ target }) => {
  const before = fieldsRead;
  fieldsRead = String(readingFields());
  if (target.id === "data") upload();
  else if (target.id === "labels") readColumns(true);
  else if (fieldsRead !== before) readColumns();
};
// Or else choosing a file again, once it is mended, would leave the earlier upload in use.
byId("data").onclick = ({ target }) => (target.value = "");
byId("no-labels").onclick = () => {
  byId("labels").value = "";
  readColumns(true);
};
