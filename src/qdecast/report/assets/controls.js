// Elements and buttons.

const byId = (id) => document.getElementById(id);
const every = (selector) => [...document.querySelectorAll(selector)];
const embedded = (id) => JSON.parse(byId(id).textContent);

function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

function button(label, action) {
  return element("button", { onclick: action }, label);
}

function press(group, chosen) {
  for (const one of group.children) one.setAttribute("aria-pressed", one === chosen);
}

// Buttons of which one is pressed, from [label, action] pairs.
function choices(group, options, first) {
  const choice = ([label, action]) =>
    button(label, ({ target }) => {
      action();
      press(group, target);
    });
  group.replaceChildren(...(options.length > 1 ? options.map(choice) : []));
  press(group, group.children[first]);
}
