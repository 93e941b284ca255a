import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: [".venv*", "build", "corpora", "dist"] },
  js.configs.recommended,
  { ignores: ["crftool/**"], languageOptions: { globals: globals.node } },
  // The runtime may use only what Node and browsers share.
  { files: ["crftool/**"], languageOptions: { ecmaVersion: 2021, globals: { atob: "readonly" } } },
];
