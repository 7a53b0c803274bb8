import { describe } from 'vitest';
import { TABLE_FORMATS } from '../../../shared/tables/registry.js';
import { tableContract } from '../../support/table-contract.js';

describe.each(TABLE_FORMATS)('a $title table', (format) => tableContract(format));
