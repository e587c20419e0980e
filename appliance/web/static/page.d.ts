// Types that the page's scripts share. What the server sends is in server.d.ts, which is generated.

type Maybe<T> = T | null | undefined;
type Falsy = false | "" | 0 | null | undefined;
/** The fields of a request may be left out if it needs none. */
type RequestArguments<Fields> =
  Record<string, never> extends Fields ? [Fields?, RequestInit?] : [Fields, RequestInit?];

type Child = Node | string | number | Falsy | readonly Child[];
type Attributes = Record<string, unknown>;
/** The element that "tag.class.class" makes. */
type ElementOf<Selector extends string> = Selector extends `${infer Tag}.${string}`
  ? ElementOf<Tag>
  : Selector extends keyof HTMLElementTagNameMap
    ? HTMLElementTagNameMap[Selector]
    : HTMLDivElement;
type Tone = "good" | "warn" | "bad" | "unknown";
/** A name, a value and perhaps a definition. */
type Fact = readonly [string, Child, string?];
/** A value and its words. */
type Choice<T> = readonly [T, string];
/** A label, the choices and the default. */
type Control = [string, Choice<number>[], number];
type View = (signal: AbortSignal, ...path: string[]) => Child | Promise<Child>;

type Series = Maybe<number>[];
type Scale = (value: number) => number;
type Pen = import("./plot.js").Pen;
interface Area {
  left: number;
  right: number;
  top: number;
  bottom: number;
}
type TimeArea = Area & { xOf: Scale };

/** The bedroom's clock at a time of the recording, in seconds since 1970. */
type LocalClock = (timeS: number) => number | null;
type Spectra = Omit<Api.Spectra, "levels"> & { levels: Uint8Array };
type LiveTrends = Omit<
  Api.TrendUpdate,
  "spectra" | "first" | "first_epoch" | "stages" | "marks"
> & {
  marks: Api.Mark[];
  stages: Maybe<string>[];
  spectra: Spectra | null;
};
type Night = Api.NightOverview & {
  path: string;
  title: string;
  localAt: LocalClock;
  spectra: Spectra | null;
};
type TimelineData = Omit<LiveTrends, "night"> &
  Pick<Night, "duration_s" | "localAt"> &
  Partial<
    Pick<Night, "corrected" | "doubtful" | "gaps" | "sleep" | "p_apnea" | "breathing_events">
  >;
type Sleep = NonNullable<Api.Scoring["sleep"]>;
type ScoredNight = Api.ListedNight & { sleep: Sleep };
type LiveMessage<Name extends keyof Api.Latest> = NonNullable<Api.Latest[Name]>;

interface TraceSource {
  channels: { label: string; kind: string }[];
  rate_hz: number;
  mains_hz: number | null;
  rows: Float32Array[];
  startS: number;
  endS: number;
  label: (timeS: number) => string;
  events?: Api.EpochDetail["events"];
  marks?: Api.Mark[];
}
interface Sensor {
  label: string;
  kind: string;
  tone: Tone;
  word: string;
  detail?: string | false;
}

interface Uint8ArrayConstructor {
  /** Not in every browser yet. */
  fromBase64?: (text: string) => Uint8Array<ArrayBuffer>;
}
