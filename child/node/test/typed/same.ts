// The programs in this directory are compiled by generated.test.ts, beside the files that it generates. None is run.

type IsSame<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `typeOf(value).is<T>()` compiles only if the value's type is exactly `T`. */
export declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...proof: IsSame<Actual, Expected> extends true ? [] : [wrong: never]): void;
};

// @ts-expect-error A wider type is not the same.
typeOf(1 as number).is<number | undefined>();
// @ts-expect-error Nor is `any`.
typeOf(1 as any).is<number>();
