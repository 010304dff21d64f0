import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { syncToDisk } from '../../src/common/files/private-file';
import { temporaryFolder } from '../support/resources';

const fs = jest.requireActual('node:fs');

const realPlatform = process.platform;
const setPlatform = (value) => Object.defineProperty(process, 'platform', { value });

afterEach(() => {
  setPlatform(realPlatform);
  jest.restoreAllMocks();
});

/** What is synced on `platform`. For Windows, a sync fails where it would fail there. */
function syncedOn(platform) {
  const folder = temporaryFolder();
  const paths = { file: join(folder, 'file'), folder };
  writeFileSync(paths.file, 'content');
  const { fsyncSync } = fs;
  const synced = [];
  setPlatform(platform);
  jest.spyOn(fs, 'fsyncSync').mockImplementation((descriptor) => {
    // Throws unless it is a file that is open for writing.
    if (platform === 'win32') fs.ftruncateSync(descriptor, fs.fstatSync(descriptor).size);
    fsyncSync(descriptor);
    synced.push(fs.fstatSync(descriptor).isFile() ? 'file' : 'folder');
  });
  Object.values(paths).forEach((path) => syncToDisk(path));
  expect(readFileSync(paths.file, 'utf8')).toBe('content');
  return synced;
}

test('files and folders are synced', () => expect(syncedOn('linux')).toEqual(['file', 'folder']));

test('on Windows, files are synced through a handle that may write', () =>
  expect(syncedOn('win32')).toEqual(['file']));
