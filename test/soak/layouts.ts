import { startCluster } from '../faults/galera';
import { Mariadb } from '../support/mariadb';
import { CLUSTER_OPTIONS } from './cluster';
import { startPatroni } from './patroni';

/**
 * Each has two instances. `share` is its part of the faults, and `faults` their weights. Those that
 * cost a restart weigh less, since restarts take most of a run's time.
 */
export const LAYOUTS = {
  sqlite: {
    share: 0.4,
    needs: [],
    startDatabases: async () => [],
    faults: {
      'service killed': 3,
      'service paused': 7,
      'service disk full': 9,
      'command killed': 1,
    },
  },
  mariadb: {
    share: 0.4,
    needs: ['mariadbd', 'mariadb', 'mariadb-dump'],
    isSplit: true,
    startDatabases: async () => [await Mariadb.create()],
    faults: {
      'service killed': 3,
      'service paused': 4,
      'service disk full': 4,
      'command killed': 1,
      'database killed': 2,
      'database paused': 3,
      'database disk full': 1,
      'commit cut': 8,
      'database unreachable': 4,
    },
  },
  galera: {
    share: 0.2,
    needs: ['mariadbd', 'mariadb', 'mariadb-dump', 'rsync'],
    startDatabases: () => startCluster(CLUSTER_OPTIONS),
    faults: {
      'service killed': 2,
      'service paused': 3,
      'commit cut': 6,
      'database unreachable': 4,
      'database paused': 1,
      'node lost': 2,
      'node partitioned': 2,
    },
  },
  postgres: {
    share: 0.2,
    needs: ['patroni', 'etcd', 'pgrep'],
    dialect: 'postgres',
    startDatabases: startPatroni,
    faults: {
      'service killed': 3,
      'commit cut': 6,
      'database unreachable': 4,
      'primary killed': 1,
      'primary paused': 1,
      'primary cut off': 1,
    },
  },
};
