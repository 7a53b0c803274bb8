import { LocalStore } from '../../../shared/storage/local.js';
import { MemoryStore } from '../../../shared/storage/memory.js';
import { storeContract } from '../../support/store-contract.js';
import { workspace } from '../../support/workspace.js';

storeContract('local', () => new LocalStore(workspace().root));
storeContract('memory', () => new MemoryStore());
