import type { Columns } from '../../tables/header';

const ALIASES = {
  username: ['user', 'login', 'account', '用户名', '账号', '帐号', '登录名'],
  name: ['full name', 'real name', '姓名', '真实姓名', '名字'],
  idcard: [
    'id number',
    'id no',
    'id card no',
    'id card number',
    '身份证',
    '身份证号',
    '身份证号码',
    '证件号',
    '证件号码',
  ],
  password: ['pwd', 'passwd', '密码'],
  password_hash: ['hash', 'pwd hash', '密码哈希'],
  hash_scheme: ['scheme', 'hash type', '哈希算法'],
  salt: [
    'password salt',
    'pwd salt',
    'passwd salt',
    'pass salt',
    '盐',
    '盐值',
    '密码盐',
    '密码盐值',
  ],
};

export type UserColumn = keyof typeof ALIASES;

export type Cells = Record<UserColumn, string>;

export const USER_COLUMNS: Columns<UserColumn> = {
  aliases: ALIASES,
  required: [['username'], ['name'], ['idcard'], ['password', 'password_hash']],
  freeText: ['username', 'name', 'password', 'salt'],
  secrets: ['password', 'salt'],
  mayReadNull: ['username', 'name'],
  wrongFile: {
    header: 'hasQueryPassword',
    message:
      'this is the output of "fieldkey export users", which is masked and has no passwords; to move users, restore a backup',
  },
};
