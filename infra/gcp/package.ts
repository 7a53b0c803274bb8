import { DEPLOY_SCRIPT, type Packager, requireDeployable, writePackage } from '../package-folder.js';
import { googleScript } from './deploy-script.js';

const FRAMEWORK = '@google-cloud/functions-framework';

/** The source of both Cloud Run functions, with its packages vendored, and the script that deploys it. */
export const packageGoogle: Packager = async (compiled, folder) => {
  requireDeployable(compiled.plan, 'gcs');
  // Functions register with the very copy of the framework that starts them, so it is not bundled.
  const options = { entry: 'functions/gcp/deployed.ts', copied: [FRAMEWORK] };
  return writePackage(compiled, folder, options, {
    // npm would make this a link, which an upload turns into a copy in the wrong folder.
    'node_modules/.bin/functions-framework': `#!/usr/bin/env node\nrequire('../${FRAMEWORK}/build/src/main.js');\n`,
    // Without a list of its own, gcloud leaves node_modules out.
    '.gcloudignore': `${DEPLOY_SCRIPT}\n`,
    [DEPLOY_SCRIPT]: googleScript(compiled.plan),
  });
};
