import js from "@eslint/js";

// The type checker already knows which names the browser defines.
export default [js.configs.recommended, { rules: { "no-undef": "off", eqeqeq: "error", "prefer-const": "error" } }];
