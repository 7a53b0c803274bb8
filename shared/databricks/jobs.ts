import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import * as z from 'zod';
import { digest } from '../digest.js';
import { LakestepError } from '../errors.js';
import type { Workspace } from '../storage/workspace/client.js';

const RUNS = '/api/2.2/jobs/runs';
export const DEFAULT_TIMEOUT_MINUTES = 120;

/** What a run does: one of the Jobs API's kinds of task. */
export type Task =
  | { spark_python_task: { python_file: string; parameters: string[] } }
  | { notebook_task: { notebook_path: string; base_parameters: Record<string, string> } }
  | { run_job_task: { job_id: number; job_parameters: Record<string, string> } };

/** `state` is deprecated for `status`; a workspace may send either. */
const runSchema = z.object({
  run_page_url: z.string().default(''),
  tasks: z.array(z.object({ run_id: z.number() })).default([]),
  status: z
    .object({
      state: z.string(),
      termination_details: z
        .object({ code: z.string().optional(), message: z.string().optional() })
        .optional(),
    })
    .optional(),
  state: z
    .object({
      life_cycle_state: z.string().optional(),
      result_state: z.string().optional(),
      state_message: z.string().optional(),
    })
    .optional(),
});
const outputSchema = z.object({ error: z.string().optional(), error_trace: z.string().optional() });

const homes = new WeakMap<Workspace, Promise<string>>();

/** Under the user's own home by default: in a shared folder, anyone could change the code that runs as this user. */
async function workFolder(workspace: Workspace): Promise<string> {
  if (workspace.config.work_folder) return workspace.config.work_folder.replace(/\/$/, '');
  const home = homes.get(workspace) ?? workspace.identity();
  homes.set(workspace, home);
  return `/Workspace/Users/${await home}/.lakestep`;
}

async function putFiles(workspace: Workspace, folder: string, files: Record<string, string>): Promise<void> {
  await workspace.request('/api/2.0/workspace/mkdirs', { json: { path: folder } });
  const put = ([name, text]: [string, string]): Promise<unknown> =>
    workspace.request('/api/2.0/workspace/import', {
      json: {
        path: `${folder}/${name}`,
        format: 'RAW',
        overwrite: true,
        content: Buffer.from(text).toString('base64'),
      },
    });
  await pMap(Object.entries(files), put, { concurrency: 4 });
}

async function planFile(workspace: Workspace, key: string): Promise<[folder: string, name: string]> {
  return [`${await workFolder(workspace)}/plans`, `${key}.json`];
}

/** Uploads the driver, once for each version of it, and the plan. Plans go by file: parameters are small and widely visible. */
export async function driverTask(
  workspace: Workspace,
  key: string,
  plan: unknown,
): Promise<{ task: Task; packages: string[] }> {
  const { DRIVER_FILES, DRIVER_PACKAGES } = await import('./driver-files.js');
  const folder = `${await workFolder(workspace)}/driver-${digest(DRIVER_FILES).slice(0, 12)}`;
  const python_file = `${folder}/main.py`;
  if (
    !(await workspace.find(z.object({}), '/api/2.0/workspace/get-status', { query: { path: python_file } }))
  ) {
    const { main = '', ...modules } = DRIVER_FILES;
    await putFiles(
      workspace,
      folder,
      Object.fromEntries(Object.entries(modules).map(([name, text]) => [`${name}.py`, text])),
    );
    // Last, since it marks the folder as complete.
    await putFiles(workspace, folder, { 'main.py': main });
  }
  const [plans, name] = await planFile(workspace, key);
  await putFiles(workspace, plans, { [name]: JSON.stringify(plan) });
  return {
    task: { spark_python_task: { python_file, parameters: [folder, `${plans}/${name}`] } },
    packages: DRIVER_PACKAGES,
  };
}

export async function removePlan(workspace: Workspace, key: string): Promise<void> {
  await workspace.request('/api/2.0/workspace/delete', {
    json: { path: (await planFile(workspace, key)).join('/') },
    allow: [404],
  });
}

/** Starts a run, or finds the one that an earlier call with this key started. */
export async function submitRun(
  workspace: Workspace,
  key: string,
  name: string,
  task: Task,
  packages: string[] = [],
): Promise<number> {
  const {
    cluster_id,
    new_cluster,
    environment_version = '4',
    timeout_minutes = DEFAULT_TIMEOUT_MINUTES,
  } = workspace.config;
  const classic = cluster_id !== undefined || new_cluster !== undefined;
  const needsEnvironment = !classic && 'spark_python_task' in task;
  const compute = classic
    ? {
        existing_cluster_id: cluster_id,
        new_cluster,
        libraries: packages.map((each) => ({ pypi: { package: each } })),
      }
    : { environment_key: needsEnvironment ? 'lakestep' : undefined };
  const json = {
    run_name: name,
    idempotency_token: key,
    timeout_seconds: timeout_minutes * 60,
    // A job brings its own compute.
    tasks: [{ task_key: 'lakestep', ...task, ...('run_job_task' in task ? {} : compute) }],
    environments: needsEnvironment
      ? [{ environment_key: 'lakestep', spec: { environment_version, dependencies: packages } }]
      : undefined,
  };
  return (await workspace.call(z.object({ run_id: z.number() }), `${RUNS}/submit`, { json })).run_id;
}

/** Whether a run has ended well. One that ended otherwise throws, with Spark's own error and the run's page. */
export async function pollRun(workspace: Workspace, run_id: number): Promise<{ done: boolean; url: string }> {
  const {
    status,
    state,
    tasks,
    run_page_url: url,
  } = await workspace.call(runSchema, `${RUNS}/get`, { query: { run_id } });
  const done = status
    ? status.state === 'TERMINATED'
    : ['TERMINATED', 'SKIPPED', 'INTERNAL_ERROR'].includes(state?.life_cycle_state ?? '');
  const outcome = status
    ? status.termination_details?.code
    : (state?.result_state ?? state?.life_cycle_state);
  if (!done || outcome === 'SUCCESS') return { done, url };

  // Only a task's run has output, even when there is just one task.
  const query = { run_id: tasks.at(-1)?.run_id };
  const output = await workspace.call(outputSchema, `${RUNS}/get-output`, { query }).catch(() => undefined);
  const said =
    output?.error ??
    output?.error_trace ??
    status?.termination_details?.message ??
    state?.state_message ??
    '';
  throw new LakestepError(
    `The Databricks run ended with ${outcome}: ${said.trim().slice(0, 2000)}\nSee ${url}`,
    {
      code: 'DATABRICKS_RUN_FAILED',
      context: { url },
    },
  );
}

/** Asks a run to stop. Cancelling is asynchronous, so this waits a little for it: its staging is about to be cleared. */
export async function cancelRun(workspace: Workspace, run_id: number): Promise<void> {
  await workspace.request(`${RUNS}/cancel`, { json: { run_id } });
  for (let check = 0; check < 5; check++) {
    if (
      await pollRun(workspace, run_id).then(
        ({ done }) => done,
        () => true,
      )
    )
      return;
    await sleep(1000);
  }
}
