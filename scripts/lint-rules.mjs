// ESLint rules that keep the project's structure. `eslint.config.js` gives them their lists.
import { dirname, join, relative, sep } from 'node:path';

const projectPath = ({ cwd }, file) => relative(cwd, file).replaceAll(sep, '/');

/** Calls `check` with each relative import, static or not, and the path in the project that it leads to. */
function eachImport(context, check) {
  const visit = ({ source }) => {
    if (typeof source?.value === 'string' && source.value.startsWith('.'))
      check(source, projectPath(context, join(dirname(context.filename), source.value)));
  };
  return { 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration': visit };
}

/** Takes a list of folders, and refuses an import from a later one. A file belongs to the deepest folder that holds it. */
const layers = {
  meta: { schema: [{ type: 'array' }] },
  create(context) {
    const [folders] = context.options;
    const layerOf = (path) =>
      folders
        .filter((folder) => path.startsWith(`${folder}/`) || path.replace(/\.\w+$/, '') === folder)
        .sort((a, b) => b.length - a.length)[0];
    const own = layerOf(projectPath(context, context.filename));
    return eachImport(context, (node, path) => {
      const other = layerOf(path);
      if (folders.indexOf(other) > folders.indexOf(own))
        context.report({
          node,
          message: `${own} may not import from ${other}. See LAYERS in eslint.config.js.`,
        });
    });
  },
};

/** Takes a pattern and some advice, and refuses the pattern anywhere in a file: in code, strings and comments. */
const noName = {
  meta: { schema: [{ type: 'string' }, { type: 'string' }] },
  create({ options: [pattern, message], sourceCode, report }) {
    return {
      Program() {
        for (const { index } of sourceCode.text.matchAll(new RegExp(pattern, 'gi')))
          report({ loc: sourceCode.getLocFromIndex(index), message });
      },
    };
  },
};

export const structure = { rules: { layers, 'no-name': noName } };
