import { realpathSync, statfsSync } from 'node:fs';

/** By the numbers that Linux's statfs gives them. */
const SHARED_FILE_SYSTEMS: Record<number, string> = {
  0x6969: 'NFS',
  0x517b: 'SMB',
  0xff534d42: 'SMB',
  0xfe534d42: 'SMB',
  0x01021997: '9P',
  0x00c36400: 'CephFS',
  0x5346414f: 'AFS',
  0x6b414653: 'AFS',
  0x0bd00bd0: 'Lustre',
  0x47504653: 'GPFS',
  0x01161970: 'GFS2',
  0x7461636f: 'OCFS2',
  0x786f4256: 'a VirtualBox share',
  // sshfs, GlusterFS, object stores and virtiofs, but also some local drivers.
  0x65735546: 'FUSE',
};

/** The kind of file system that holds a file, if it is one that other machines may share. */
export function networkDiskOf(path: string): string | undefined {
  try {
    if (process.platform === 'linux') return SHARED_FILE_SYSTEMS[statfsSync(path).type >>> 0];
    // Windows resolves a mapped drive to its \\server\share.
    return realpathSync.native(path).startsWith('\\\\') ? 'a network share' : undefined;
  } catch {
    return undefined;
  }
}
