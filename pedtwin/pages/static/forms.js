// What a person enters: drafts that outlast a reload, the questions on odd entries, and the verdicts.

const LAST_MOMENT = "2199-12-31T00:00";
let isSubmitting = false;

// The second click of a double click would fall on whatever the first has put in its place.
const actionButton = (text, act, attributes) => button(text, (event) => event.detail <= 1 && act(), attributes);

const updateButton = (text) => actionButton(text, () => submit("update", {}, "The record and its files are up to date."));

function askAgain(questions) {
  return new Promise((answer) => {
    const title = html("h2", { id: "question", tabindex: -1, autofocus: true }, "Is that right?");
    const dialog = html("dialog", { "aria-labelledby": "question" }, title, questions.map((text) => html("p", {}, text)),
      html("div", { class: "toolbar" },
        actionButton("No, go back", () => dialog.close(), { class: "primary" }), actionButton("Yes, enter it", () => dialog.close("yes"))));
    dialog.onclose = () => {
      dialog.remove();
      answer(dialog.returnValue === "yes");
    };
    document.body.appendChild(dialog).showModal();
  });
}

// Sends one action, and draws the view again or goes to the address that `next` returns.
// If it fails, the reason is shown and the `form` keeps its draft.
async function submit(action, body, success, { form, next } = {}) {
  if (isSubmitting || (form && !form.reportValidity())) return;
  isSubmitting = true;
  showMessage("Working…");
  try {
    const answer = await post(action, body).catch(async (error) => {
      if (!error.questions) throw error;
      showMessage();
      return (await askAgain(error.questions)) && post(action, { ...body, is_sure: true });
    });
    if (!answer) return;
    form?.forget();
    if (next) history.pushState(null, "", next(answer));
    await show({ isNewPlace: Boolean(next) });
    showMessage(success);
  } catch (error) {
    // Once the other person's verdict is in view, sending this one again overrules it.
    if (error.status === 409) await show({ isNewPlace: false });
    showError(error);
  } finally {
    isSubmitting = false;
  }
}

// A form that keeps what was typed into it under `key`, until it is told to `forget`.
function draftForm(key, ...content) {
  const form = html("form", { onsubmit: (event) => event.preventDefault() }, content);
  const name = `draft ${city.name} ${key}`, draft = readSaved(name) ?? {};
  form.values = () => Object.fromEntries(new FormData(form));
  form.first = form.values();
  form.set = (values) => {
    for (const [control, value] of Object.entries(values)) if (form.elements[control]) form.elements[control].value = value;
    form.dispatchEvent(new Event("input"));
  };
  form.forget = () => save(name, null);
  form.set(draft);
  form.addEventListener("input", () =>
    save(name, Object.fromEntries(Object.entries(form.values()).filter(([control, value]) => value !== form.first[control]))));
  return form;
}

const timeField = (label, name, time, { help, required } = {}) =>
  field(label, html("input", { name, type: "datetime-local", value: asText(time), max: LAST_MOMENT, required }), help);
const factorField = (value) => field("Factor", html("input", { name: "size", type: "number", min: 0, step: "any", value }),
  "Reported over true: 0.8 if it saw four in five. Leave it empty to have the hours estimated.");
const noteField = (note = "") => field("Note", html("textarea", { name: "note", rows: 2, maxlength: 5000 }, note));

// Shades the form's dates on `charts` as they change.
function showDatesOn(charts, form) {
  form.addEventListener("input", ({ target }) => {
    const { start, end } = form.values();
    if (start && (target === form || target.type === "datetime-local")) charts.mark(fromText(start), fromText(end));
  });
}

const useAsDates = (form) => ["Use as its dates", (start, end) => {
  form.querySelector("details")?.setAttribute("open", "");
  form.set({ start: asText(start), end: asText(end) });
  form.elements.start.focus();
}];

// The last row of the trail that the person has seen.
const lastSeen = ({ verdicts }) => verdicts.at(-1)?.id ?? 0;

function verdictButtons(rule) {
  const keys = { fault: "F", change: "C", nothing: "N" };
  return html("div", { class: "verdicts" }, Object.entries(VERDICTS).map(([verdict, [text, meaning]]) =>
    actionButton([html("strong", {}, capital(text)), " ", html("kbd", {}, keys[verdict]), small(meaning)],
      () => rule(verdict, `Your verdict is recorded: ${text}.`), { value: verdict, "aria-keyshortcuts": keys[verdict] })));
}

const undoButton = (numbers, attributes) =>
  actionButton("Undo", () => submit("undo", { verdict: numbers }, "The verdict is taken back."), attributes);

// `totals` are rows of a year, its total before and its total after.
function totalsTable(totals, titles, frozen, format = whole) {
  if (!totals.length) return html("p", {}, "No year's total changes.");
  return table([
    { title: "Year", cell: ([year]) => [year, frozen.includes(year) && small("frozen, so it stays")] },
    { title: titles[0], kind: "number", cell: (row) => whole(row[1]) },
    { title: titles[1], kind: "number", cell: (row) => [format(row[2]), row[1] > 0 && small(signed(row[2] / row[1] - 1))] },
  ], totals, { isNarrow: true });
}

// A button that repairs the counts without and with the entry that `body` returns, and stores nothing.
function exactEffect(form, body) {
  const result = html("div", { id: "preview", role: "status" });
  async function workOut() {
    const effect = await post("effects", body());
    const after = effect.later_hours ? `, and ${many(effect.later_hours, "hour")} of later periods would follow` : "";
    return [html("p", {}, `${many(effect.hours, "hour")} would change${after}.`),
      totalsTable(effect.totals, ["Total now", "After"], []), effect.notes.map((note) => hint(`${note}.`))];
  }
  form.addEventListener("input", () => fill(result));
  return [button("Work out the exact effect", () => form.reportValidity() && fill(result, whenReady(workOut(), "Working it out…"))), result];
}
