import { readPassword } from '../../../src/users/transfer/password-cells';
import { assertPasswordsAreNotHashes } from '../../../src/users/transfer/user-import';

const check = (passwords) =>
  assertPasswordsAreNotHashes(
    passwords.map((password, at) => ({ line: at + 2, cells: { password, hash_scheme: '' } })),
  );

const CRYPTS = ['sosUOlfIxI9t6', '_/.../OsIw4AM2wUAxiI', 'abJnggxhB/yWI'];

test.each([
  [['{FSHP1|16|1}Zgyh1BqDcO79PwdASCklRBHiD3iUdNbV'], /line 2 .* unknown \{id\}/],
  [['$9$Abcd1234'], /unknown \$id\$/],
  [['$scrypt$ln=1,r=8$c2FsdA$aGFzaA'], /unknown \$id\$/],
  [['PyGoSQzvK/tgqXAunS3beoBcm9GiY1V9/VGn0OnfqT4'], /in Base64/],
  [
    [
      'ke0ScU6YdD9MFpKSbS2JYQIFL1BOEsDo',
      'HYceVPurPef/Cen5shMRQRCR1X5C7+D+',
      't1Hoov56IhhOP0GzLNhuT3nWrqovncHG',
    ],
    /every password .* Base64/,
  ],
  [[...CRYPTS, '*'], /every password .* Unix crypt; add --plain-passwords/],
])('%j gets a question', async (passwords, question) => {
  await expect(check(passwords)).rejects.toThrow(question);
});

test.each([[['$uper$ecret1']], [Array(5).fill('Welcome2Acme2')], [[...CRYPTS, 'Abcd1234']]])(
  '%j are passwords',
  async (passwords) => {
    await expect(check(passwords)).resolves.toBeUndefined();
  },
);

const warningsOf = (password, rules) => {
  const warnings = [];
  readPassword({ password, password_hash: '', hash_scheme: '' }, { ...rules }, warnings);
  return warnings;
};

const LONG_CRYPTS = [
  'QGE4TTXgEwWL6e1cduISVDdc',
  'sogBdoHqyQuQQd5Qb4duJKuw',
  'b0X2UitbBdTMETJMDda3Xn0E',
];

test.each([
  ['Cisco type 4', 'Dm4cGEnj8zhUeL.ibGrPSc/Qax4WMpJxzJ4boCbTeHs'],
  ['Cisco type 5, after its number', '5 $1$mERr$hx5rVt7rPNoS4wqbXKX7m0'],
  ['Cisco type 7', '0822455D0A16'],
  ['Cisco type 7, of a longer password', '132415110F5D56797F65'],
  ['Cisco type 7, in its command', 'password 7 044F0E151B'],
  ['Cisco type 8', '$8$dsYGNam3K1SIJO$7nv/35M/qr6t.dVc7UY9zrJDWRVqncHub1PE9UlMQFs'],
  [
    'Cisco type 9, in its command',
    'enable secret 9 $9$nhEmQVczB7dqsO$X.HsgL6x1il0RxkOSSvyQYwucySCt7qFm4v7pqCxkKM',
  ],
  ['bigcrypt', '84QzbzaCJqGikS.5pNKfkQAc'],
  ['bigcrypt of three blocks', 'gdB04YFQbM4N2XzL8NhvEtO29bZlpDyYO0g'],
  ['crypt16', 'sjTu3v0.G7IY6TI1gtFdVoAI'],
  ['a hash in quotes', '"$1$mERr$hx5rVt7rPNoS4wqbXKX7m0"'],
  ['a hash in a formula', '="$1$mERr$hx5rVt7rPNoS4wqbXKX7m0"'],
])('%s gets a question, also among passwords', async (_kind, hash) => {
  await expect(check(['correct horse', hash])).rejects.toThrow(/line 3 .*--plain-passwords/);
});

test('a column of crypt hashes of any length gets a question', async () => {
  await expect(check([...LONG_CRYPTS, CRYPTS[0]])).rejects.toThrow(/Unix crypt/);
});

test.each([CRYPTS[2], LONG_CRYPTS[0], '2KFQnbNIdI.2KYOU'])(
  '%s, which a generator could have made, gets a warning until it is called plain',
  (password) => {
    expect(warningsOf(password)).toEqual([expect.stringMatching(/--hash-scheme auto/)]);
    expect(warningsOf(password, { plainPasswords: true })).toEqual([]);
  },
);

test.each([
  '12345678',
  '1380013800',
  '13012345671A',
  '1234ABCD',
  '0101197A',
  '7 dwarfs and 1 apple',
  'Welcome2Acme2',
  'Correct.Horse.Battery.42',
  'CorrectHorseBatteryStapleAndMoreWordsToFill',
  'x7Kq9ZpL2mVt4RwB',
])('%s gets neither a question nor a warning', async (password) => {
  await expect(check([password])).resolves.toBeUndefined();
  expect(warningsOf(password)).toEqual([]);
});

test('a lone bigcrypt gets a question, unless generated passwords of its length explain it', async () => {
  const passwords = ['correct horse', LONG_CRYPTS[0]];
  await expect(check(passwords)).rejects.toThrow(/line 3 .*Unix crypt/);
  await expect(check([...passwords, 'yex8S6b2p1u4UaXMZactuZav'])).resolves.toBeUndefined();
});
