import { type Shell, type Word, sh } from '../shell.js';
import type { Access } from '../usage.js';

/** `member` is IAM's form, such as `serviceAccount:name@project.iam.gserviceaccount.com`. */
export function grantBucket(member: Word, bucket: string, access: Access): Shell {
  return sh`gcloud storage buckets add-iam-policy-binding gs://${bucket} --member ${member}
    --role roles/storage.${access === 'write' ? 'objectUser' : 'objectViewer'}`;
}

export function grantGoogleSecret(member: Word, name: string, project: Word | undefined): Shell {
  return sh`gcloud secrets add-iam-policy-binding ${name} --member ${member} --role roles/secretmanager.secretAccessor
    ${project === undefined ? [] : ['--project', project]}`;
}
