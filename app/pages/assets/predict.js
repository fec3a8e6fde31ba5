// Predicting new rows from a file: the first few are shown, and all can be downloaded.

const SHOWN_ROWS = 10;
const predictForm = byId("predict-form");
let predictor = null;

function offerPrediction(model) {
  predictor = model;
  byId("predictor").textContent = titleOf(model);
  byId("predictions").replaceChildren();
  predictForm.hidden = false;
  predictForm.scrollIntoView();
  byId("rows").focus();
}

// Text is always quoted, and never begins as a spreadsheet's formula does.
function csvCell(value) {
  if (typeof value !== "string") return String(value);
  return `"${/^(\s*[=+\-@]|[\t\r\n])/.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function showPredictions(model, { ids, probabilities, lower, upper, labels, warnings = [] }) {
  const header = [ids ? "id" : "row", "probability", ...(lower ? ["lower", "upper"] : []), "label"];
  const ends = (at) => (lower ? [lower[at], upper[at]] : []);
  const rows = probabilities.map((chance, at) => [ids?.[at] ?? at + 1, chance, ...ends(at), labels[at]]);
  const download = async () => {
    const lines = [header, ...rows.map((row) => row.map(csvCell))].map((cells) => `${cells}\r\n`);
    saveAs(`${stemOf(model)}-predictions.csv`, [UTF8_MARK, ...lines]);
  };
  const titles = [ids ? "Id" : "Row", `Probability of ${model.classes[1]}`, ...(lower ? ["95% interval"] : []), "Label"];
  const shown = rows.slice(0, SHOWN_ROWS).map(([id, chance], at) => {
    const interval = lower ? [`${lower[at].toFixed(3)} to ${upper[at].toFixed(3)}`] : [];
    return tableRow([String(id), chance.toFixed(3), ...interval, String(labels[at])], titles);
  });
  const heading = element("tr", {}, ...titles.map((title) => element("th", {}, title)));
  const table = element("table", {}, element("thead", {}, heading), element("tbody", {}, ...shown));
  const rest = rows.length > SHOWN_ROWS ? `These are the first ${SHOWN_ROWS}.` : "";
  byId("predictions").replaceChildren(
    ...warningList(warnings),
    element("div", { className: "scroll" }, table),
    element(
      "p",
      { className: "row" },
      button(`Download ${counted(rows.length, "prediction")}`, download, "primary"),
      element("span", { className: "quiet" }, rest),
    ),
  );
}

predictForm.onsubmit = async (event) => {
  event.preventDefault();
  const model = predictor;
  const show = (content) => model === predictor && byId("predictions").replaceChildren(content);
  const onUpload = (share) => show(share < 1 ? `Uploading… ${Math.floor(100 * share)}%` : "Predicting…");
  byId("predict").disabled = true;
  try {
    const body = exactForm(new FormData(predictForm));
    const query = model.options.method === "em" ? "" : "?interval=0.95"; // a mode has no intervals
    const reply = await call("POST", `models/${model.id}/predict${query}`, { body, onUpload });
    if (model === predictor) showPredictions(model, reply);
  } catch (error) {
    show(problem(error));
  }
  byId("predict").disabled = false;
};

const fillings = [...predictForm.elements.absent];
for (const box of fillings) box.onchange = () => fillings.forEach((it) => (it.checked &&= it === box));

byId("close").onclick = () => (predictForm.hidden = true);
