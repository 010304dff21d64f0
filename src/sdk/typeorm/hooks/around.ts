/** Replaces a method of a class with one that may call the original, as `proceed`. */
export function around<Self, Args extends unknown[], Result>(
  { prototype }: { prototype: object },
  name: string,
  wrapper: (self: Self, proceed: (on?: Self, others?: Args) => Result, ...args: Args) => Result,
): void {
  const original = Reflect.get(prototype, name) as unknown;
  if (typeof original !== 'function')
    throw new TypeError(`This version of TypeORM is not supported: it has no ${name}()`);
  Reflect.set(prototype, name, function (this: Self, ...args: Args) {
    return wrapper(
      this,
      (on = this, others = args) => original.apply(on, others) as Result,
      ...args,
    );
  });
}

/** The same object with some members replaced, to run one of its methods on. */
export function withMembers<Self extends object>(self: Self, members: Partial<Self>): Self {
  return Object.assign(Object.create(self) as Self, members);
}
