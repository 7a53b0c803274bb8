import { parentPort, workerData } from 'node:worker_threads';
import { surveyRange } from './survey.js';

parentPort?.postMessage(await surveyRange(workerData));
