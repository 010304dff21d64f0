import { KIB, MIB } from '../base/limits';

/** Small bodies have their own budget, so that large ones cannot crowd them out. */
const SMALL_BYTES = 16 * KIB;

interface Holder {
  /** Whose share of the budget this counts against. */
  budgetOwner: string;
  heldBytes: number;
}

/** A number of bytes, of which one owner may take only a share. */
class Pool {
  private readonly held = new Map<string, number>();
  private total = 0;

  constructor(
    private readonly size: number,
    private readonly share: number,
  ) {}

  hasRoom(owner: string, more: number): boolean {
    return (this.held.get(owner) ?? 0) + more <= this.share && this.total + more <= this.size;
  }

  /** Answers can take an owner past its share. The excess counts against that owner alone. */
  add(owner: string, bytes: number): void {
    const before = this.held.get(owner) ?? 0;
    const after = before + bytes;
    this.total += Math.min(after, this.share) - Math.min(before, this.share);
    if (after > 0) this.held.set(owner, after);
    else this.held.delete(owner);
  }
}

/** The bytes of bodies and answers that the process holds at a time, in all and for each caller. */
export class BodyBudget {
  // A body exists about five times over while it is parsed, sealed and answered. One caller's share
  // leaves room for the largest body of another.
  private readonly large = new Pool(28 * MIB, 20 * MIB);
  private readonly small = new Pool(64 * MIB, 48 * MIB);

  /** Whether the holder may go from what it holds to `bytes`. */
  hasRoom({ budgetOwner, heldBytes }: Holder, bytes: number): boolean {
    const pool = this.poolOf(bytes);
    return pool.hasRoom(budgetOwner, bytes - (this.poolOf(heldBytes) === pool ? heldBytes : 0));
  }

  /** Sets what the holder holds, whether there is room or not. */
  hold(holder: Holder, bytes: number): void {
    const { budgetOwner, heldBytes } = holder;
    if (bytes === heldBytes) return;
    if (heldBytes > 0) this.poolOf(heldBytes).add(budgetOwner, -heldBytes);
    if (bytes > 0) this.poolOf(bytes).add(budgetOwner, bytes);
    holder.heldBytes = bytes;
  }

  private poolOf(bytes: number): Pool {
    return bytes > SMALL_BYTES ? this.large : this.small;
  }
}
