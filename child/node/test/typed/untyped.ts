// A program with no interface keeps the types that it has always had.

import { Caller, type CallerOptions, Mirror, type MirrorOptions, type Value } from "pipemirror";

import { typeOf } from "./same.js";

interface Shop {
  name: string;
}

interface Options extends MirrorOptions, CallerOptions {}

declare const options: Options;
declare const anything: any;

const plain = await Mirror.connect(options);
typeOf(plain).is<Mirror<Value>>();
typeOf(new Mirror({ only: "/goods" })).is<Mirror>();
typeOf(await Mirror.connect({ only: "/goods" })).is<Mirror>();
typeOf(new Mirror<Shop>().value).is<Shop>();
typeOf(await Caller.connect()).is<Caller>();

const shop = await Mirror.connect<Shop>({ pipe: "shop" });
typeOf(shop.get("/any/path")).is<Value | undefined>();
typeOf(shop.get<string>("/name")).is<string | undefined>();
typeOf(shop.get<any>("/name")).is<any>();
typeOf(shop.get(anything)).is<Value | undefined>();
typeOf(await shop.call("sell")).is<Value>();
typeOf(await shop.call(anything, 1)).is<Value>();
typeOf(await shop.call<string>("sell", new Date(), { timeout: 1 })).is<string>();
typeOf((await Mirror.connect<any>()).get("/name")).is<Value | undefined>();
shop.watch("/name", (name) => typeOf(name).is<Value | undefined>());
shop.watch<string>("/name", (name) => typeOf(name).is<string | undefined>());
shop.onSignal("sold", (count: number) => count);
shop.onSignal<string>("sold", (name) => typeOf(name).is<string>());
const inferred: number = await shop.call("sell");
const wider: Mirror<unknown> = shop;
const args: Parameters<Mirror["call"]> = ["sell", 1];

function valueOf<T>(mirror: Mirror<T>): T {
  return mirror.value;
}

class Logged<T> extends Mirror<T> {
  override call<Result = Value>(method: string, args?: unknown): Promise<Result> {
    return super.call<Result>(method, args);
  }
}
