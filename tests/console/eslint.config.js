// Its paths are relative to the repository's root, from where `npm run lint` calls eslint.

import js from '@eslint/js';
import globals from 'globals';

const MARKUP = ['innerHTML', 'outerHTML', 'insertAdjacentHTML', 'setHTMLUnsafe', 'bindPopup', 'bindTooltip'];

export default [
  { ignores: ['target/', 'crates/admin/console/vendor/'] },
  js.configs.recommended,
  { rules: { eqeqeq: 'error', 'no-var': 'error', 'prefer-const': ['error', { destructuring: 'all' }] } },
  {
    files: ['crates/admin/console/**'],
    languageOptions: { globals: { ...globals.browser, L: 'readonly' } },
    rules: {
      'no-restricted-properties': ['error', ...MARKUP.map((property) => ({ property, message: 'Text must stay text.' }))],
    },
  },
  { files: ['tests/console/**'], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
