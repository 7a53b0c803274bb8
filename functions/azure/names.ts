/** The function that an Event Grid subscription points to. */
export const UPLOAD_FUNCTION = 'upload';
