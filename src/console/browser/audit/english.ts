const number = (count: number) => count.toLocaleString('en');
const some =
  (one: string, many = `${one}s`) =>
  (count: number) =>
    `${number(count)} ${count === 1 ? one : many}`;
const [keys, people, entries] = [some('key'), some('person', 'people'), some('entry', 'entries')];

export const ENGLISH = {
  title: 'fieldkey audit trail',
  section: 'Audit',
  signIn: 'Sign in',
  signOut: 'Sign out',
  token: 'Client token',
  tokenHint: 'It needs the scope “audit”, and shows its own namespace only. A reload forgets it.',
  makeToken: 'An operator makes one where the service runs:',
  endings: { signedOut: 'You are signed out.', revoked: 'The token is no longer valid.' },
  errors: {
    unauthenticated: 'This token is unknown, expired or revoked.',
    forbidden: 'This is not a client token with the scope “audit”.',
    rate_limited: 'This token has sent too many requests. Try again in a moment.',
    invalid_request: 'The service cannot search for this. Check what you typed.',
  } as Record<string, string>,
  namespace: 'Namespace',
  views: { activity: 'Activity', subject: 'One subject', exposure: 'Who was affected' },

  ranges: { hour: 'Last hour', day: 'Last day', month: 'Last month', all: 'All time' },
  refresh: 'Refresh',
  kinds: {
    reads: 'Reads',
    writes: 'Writes',
    refusals: 'Refusals',
    erasures: 'Erasures',
    other: 'Other',
  },
  chartOf: (client?: string) => client ?? 'All clients',
  chartHint: 'Pick a bar, a client or a number to narrow the selection.',
  counting: 'Still counting the trail, so these numbers are too low. The entries below are whole.',
  tooMany:
    'There are too many entries to count them all, so these numbers are too low. Choose a shorter time.',
  noActivity: 'Nothing was recorded for this selection.',
  period: (from: string | undefined, to: string) =>
    `Totals and entries ${from ? `from ${from} ` : ''}up to ${to}.`,
  barsStartLater: 'The bars begin later.',
  seeAffected: 'See who was affected',
  client: 'Client',
  overTime: 'Over time',
  allClients: (count: number) => `Show all ${count} clients`,
  unusual: 'Unusual',
  burst: (client: string, peak: number, when: string, usual?: number) =>
    `The client “${client}” had ${number(peak)} reads and refusals on ${when}. ` +
    (usual === undefined
      ? 'There is no earlier activity to compare with.'
      : `It usually has ${usual > 0 ? `${number(usual)} or fewer` : 'none'}.`),
  showBurst: 'Show these entries',

  entries: 'Entries',
  subject: 'Subject',
  cipherId: 'Cipher id',
  operation: 'Operation',
  any: 'Any',
  actor: 'Actor',
  kind: 'Only',
  from: 'From',
  to: 'Before',
  search: 'Search',
  clear: 'Clear',
  removeFilter: (filter: string) => `Remove the filter: ${filter}`,
  badFilter: (fault: string) => `The service cannot search for this. ${fault}`,
  faults: {
    subject: 'A subject has 1 to 256 characters, and not only spaces.',
    cipherId: 'A cipher id is a UUID, or the number of an imported key.',
    client: 'A client’s name has up to 64 letters, digits, dots, dashes or underscores.',
    actor: 'An actor has 1 to 128 characters, and not only spaces.',
    from: '“From” is not a valid time.',
    to: '“Before” must be a later time than “From”.',
  },
  spaces: {
    end: 'What you typed ends with a space.',
    start: 'What you typed starts with a space.',
    inside: 'What you typed has an invisible character or an unusual space in it.',
  },
  matchedExactly: 'Names are matched exactly, so that makes it a different one.',
  useTidy: 'Try without it',
  time: 'Time',
  whoAndWhy: 'Who asked, and why',
  outcome: 'Outcome',
  noEntries: 'No entry matches.',
  noneYet: 'No match so far. Older entries remain to be searched.',
  searchFurther: 'Search further',
  searchEarlier: 'Look at earlier times too',
  shown: (count: number) => `${number(count)} shown, newest first`,
  request: 'Request',
  undoUntil: (time: string) => `Undo window until ${time}`,
  valueCount: some('value'),
  downloadEntries: 'Download entries (CSV)',
  entriesSoFar: (count: number) => `${entries(count)} so far…`,
  entriesSaved: (count: number) => `${entries(count)} saved.`,
  stop: 'Stop',

  exposureHint:
    'After a token has leaked, count the people whose values its client read. Leave the times empty for the whole trail.',
  count: 'Count people',
  readingTrail: 'Reading the trail. With millions of entries, this may take a minute…',
  affected: (count: number) => `${people(count)} affected`,
  theStart: 'The start of the trail',
  now: 'Now',
  valuesRead: 'Their values read',
  withoutSubject: 'Reads without a subject',
  readNothing:
    'The trail shows no read by this client in this time. Check its name, and that it belongs to this namespace.',
  leased: (count: number) =>
    `The client took ${some('lease')(count)}, each counted as one read. A leased key opens all of its person’s values in that category, and the service does not see that.`,
  untraced:
    'Reads without a subject belong to nobody that the service knows. Download the entries, and look up their cipher ids in your database.',
  trailStarts: (at: string) => `The trail as kept begins on ${at}. Earlier reads are unknown.`,
  whichPeople: 'Which people',
  listHint:
    'The service keeps no names, so give it your list of subjects: up to a million, one on each line or in a column of a CSV file. It does not store the list.',
  paste: 'Paste your subjects',
  upload: 'Or upload a file',
  pastedList: 'A long pasted list',
  removeList: 'Remove the list',
  column: 'The subject is',
  wholeLine: 'The whole line',
  columnName: (place: number, first: string) => `Column ${place}: ${first}`,
  emptyList: 'The list is empty.',
  listTooLong: 'The list is too long. Split it into lists of up to a million subjects.',
  lineTooLong: (line: number) =>
    `Line ${number(line)} has more than 256 characters, so it is not a subject.`,
  notText: 'This is not a text file in UTF-8. In a spreadsheet, save it as “CSV UTF-8”.',
  findAffected: 'Find those affected',
  checked: (done: number, all: number) => `${number(done)} of ${number(all)} checked…`,
  found: (count: number, listed: number) =>
    `Affected: ${number(count)} of the ${number(listed)} in your list.`,
  notInList: (count: number) =>
    `Not in your list: ${people(count)} of those affected. They may have been deleted from your data, or be spelt differently.`,
  downloadAffected: 'Download those affected (CSV)',

  subjectHint: 'Exactly as your application names the person, such as customer/7.',
  showRecord: 'Show record',
  print: 'Print',
  subjectEntries: 'All entries',
  record: 'Record of a subject',
  asOf: 'As of',
  states: {
    unknown: 'Nothing on record',
    live: 'Not erased',
    partly: 'Partly erased',
    waiting: 'Erasure is waiting',
    destroyed: 'Keys destroyed',
    final: 'Erasure is final',
    expired: 'Keys expired',
    keyless: 'No keys',
  },
  unknownState:
    'The service has no key for this subject, and its trail shows no erasure. The subject may be spelt differently, or its entries may have been pruned.',
  live: (count: number) => `The values of ${keys(count)} can still be decrypted.`,
  waiting: (count: number, until: string) =>
    `The service refuses ${keys(count)}, due to be destroyed by ${until}. Until that is done, an operator may be able to undo it.`,
  destroyed: (count: number, at: string) =>
    `The service has destroyed ${keys(count)}, the last on ${at}, and cannot decrypt their values.`,
  notFinal: 'This is not final: an earlier backup of the key database may still hold them.',
  final:
    'The keys that protected them in backups have been replaced since. No earlier backup opens them, provided that the operator has destroyed every copy of the earlier root key.',
  wasUndone: 'An erasure was asked for, and later undone.',
  expired: (count: number) => `${keys(count)} expired. Nobody asked for that as an erasure.`,
  heldBadge: 'Legal hold',
  held: (count: number) =>
    `Under ${some('legal hold')(count)}. No key that a hold covers is destroyed until it is released.`,
  hold: (since: string, category: string | null) =>
    `Since ${since}${category ? `, category “${category}”` : ''}:`,
  closedBadge: 'Closed',
  closed: (at: string) => `Closed on ${at}: the service refuses new values for this subject.`,
  history: 'Erasures, holds and closing',
  undone: (count: number, of: number) => (count === of ? 'Undone' : `${number(count)} undone`),
  moreEvents: (count: number) => `Not listed here: ${number(count)} more.`,
  expiredKeys: 'Expired',
  liveKeys: 'Live keys',
  waitingKeys: 'Waiting',
  destroyedKeys: 'Destroyed',
  expires: (at: string) => `expires ${at}`,
  moreKeys: (count: number) => `and ${number(count)} more`,
  readers: 'Who read it',
  readerTally: (reads: number, leases: number, refusals: number) =>
    [
      reads && some('read')(reads),
      leases && some('lease')(leases),
      refusals && `${number(refusals)} refused`,
    ]
      .filter(Boolean)
      .join(', '),
  moreActors: (count: number) => `and ${some('more actor')(count)}`,
  leaseNote:
    'A lease hands the key to the client. What it then reads with that key is not recorded.',
  reasons: 'When, and why',
  readsThatFit:
    'Each reader’s latest, then earlier ones, as far as they fit. All are counted above.',
  noReads: 'The trail shows no read.',
  when: 'When',
  what: 'What',
  since: (time: string) => `since ${time}`,
  times: (count: number) => `${number(count)}×`,
  keyCount: keys,
  notStated: 'Not stated',
  moreReads: (count: number) => `Not listed here: ${number(count)} more, all earlier.`,
  limits: 'What this record covers',
  scope: (start: string) =>
    `Only values encrypted under this exact subject in this namespace, and the trail as kept, which begins on ${start}. The service knows nothing of copies made after decryption. Names and reasons are as the client stated them. The trail was not verified for this record.`,
  incomplete:
    'The trail is too long to be read whole here. Counts of reads and of destroyed keys may be too low.',
};
