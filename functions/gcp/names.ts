/** The entry points that a deployment names. */
export const UPLOAD_FUNCTION = 'upload';
export const SCHEDULE_FUNCTION = 'schedule';
