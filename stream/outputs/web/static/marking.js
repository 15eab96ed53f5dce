// The form in which a person notes a symptom.

import { element, setText } from "./dom.js";

const SYMPTOMS = ["Palpitations", "Dizziness", "Chest pain", "Short of breath"];

/** Ask for a note on the moment at `time`. The form stays open until `save(note)` succeeds. */
export function askForNote(time, save) {
  const dialog = element("dialog");
  const [form, label, note] = [
    element("form"),
    element("label", "Note (optional)"),
    element("input"),
  ];
  const [choices, actions] = [element("div", "", "choices"), element("div", "", "actions")];
  const [problem, submit] = [
    element("p", "", "problem"),
    element("button", "Save mark", "primary"),
  ];
  const button = (text, onclick) =>
    Object.assign(element("button", text), { type: "button", onclick });

  Object.assign(note, { maxLength: 200, autocomplete: "off" });
  label.append(note);
  const choose = (symptom) => {
    note.value = symptom;
    note.focus();
  };
  choices.append(...SYMPTOMS.map((symptom) => button(symptom, () => choose(symptom))));
  actions.append(
    button("Cancel", () => dialog.close()),
    submit,
  );
  form.append(element("h3", `Mark a symptom at ${time}`), label, choices, problem, actions);
  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await save(note.value);
      dialog.close();
    } catch (error) {
      setText(problem, `The mark was not saved. ${error.message}`);
      submit.disabled = false;
    }
  };
  dialog.onclose = () => dialog.remove();
  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
}
