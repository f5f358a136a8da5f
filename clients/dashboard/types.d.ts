// The daemon's answers, as far as the dashboard reads them. schemas/openapi.json is the authority.

declare const Chart: typeof import("chart.js").Chart;

interface Iteration {
  iteration: number;
  cost?: number | null;
  gradient_norm?: number | null;
  seconds: number;
  /** A filter's or a cycle's, which counts analyses and not iterations. */
  step?: number;
  time?: number;
}

interface JobRecord {
  id: string;
  name: string | null;
  labels: Record<string, string> | null;
  method: string | null;
  model: string | null;
  from_job: string | null;
  combinations?: number | null;
  status: "queued" | "running" | "succeeded" | "failed" | "cancelled";
  created_at: string;
  started_at: string | null;
  finished_at: string | null;
  attempts: number;
  progress: Iteration | null;
  summary: {
    converged: boolean;
    iterations: number;
    cost?: { total: number };
    warnings?: string[];
  } & Partial<Pick<Outline, "parameters" | "scores" | "twin" | "diagnostics" | "resources">> | null;
  sweep?: string | null;
  error: string | null;
}

interface QueueState {
  queued: number;
  running: number;
  broker: "none" | "connected" | "disconnected";
  workers: { name: string; slots: number; running: number; memory_bytes?: number; claimed_bytes?: number }[];
}

interface Fault {
  pointer: string;
  detail: string;
}

/** An array of an outline: its numbers if they are few, and otherwise its shape. */
type Outlined<T = number> = T[] | { shape: number[] };

interface Variable {
  name: string;
  units?: string;
  offset: number;
  size: number;
  shape?: number[];
  origin?: number[];
  spacing?: number[];
  derived?: boolean;
  /** Of a grid from a file. Result.open() fetches `values`, the coordinates in full. */
  axes?: { name: string; units?: string; coordinates: Outlined; values?: number[] }[];
}

interface Quantity {
  of?: string;
  variable?: string;
  count: number;
  positions?: Outlined<number[]>;
}

interface Trajectory {
  time: Outlined;
  std?: Outlined<number[]>;
  background?: Outlined<number[]>;
  quantiles?: unknown[];
  derived?: Record<string, Omit<Trajectory, "time">>;
  observations?: { mean?: Outlined; lower?: Outlined; upper?: Outlined }[];
}

interface Calendar {
  epoch: number;
  unit_seconds: number;
}

interface Departures {
  bias: number;
  rms: number;
}

/** A field's has lists in place of the numbers. */
interface Parameter {
  value: number;
  std?: number;
  interval?: (number | null)[];
  profile?: object;
  rhat?: number | null;
  ess?: number;
}

interface StreamScores {
  name: string;
  count?: number;
  passive?: boolean;
  minus_background?: Departures;
  minus_analysis?: Departures;
  nse?: number;
  crps?: number;
  autocorrelation?: number;
  signal_dof?: number;
}

interface Combination extends Pick<JobRecord, "status" | "summary"> {
  values: Record<string, unknown>;
  id?: string;
  error?: string;
}

/** It has one of `analysis`, `experiments` and `sweep`. */
interface Outline {
  converged: boolean;
  stop_reason: string;
  iterations: number;
  cost?: { total: number; background: number; model_error: number; observations: number };
  variables?: Variable[];
  derived?: Variable[];
  parameter_fields?: Variable[];
  quantile_levels?: number[];
  analysis?: Trajectory;
  experiments?: ({ name: string } & Pick<Outline, "parameters" | "analysis" | "forecast" | "observations">)[];
  sweep?: Combination[];
  draws?: { parameters?: Record<string, Outlined<number[]>> };
  scores?: { log_likelihood: number; aic: number };
  forecast?: Trajectory;
  parameters?: Record<string, Parameter>;
  parameter_correlation?: { names: string[]; matrix: Outlined<number[]> };
  observations?: {
    time: Outlined; transform?: "log"; quantities?: Quantity[]; fitted_std?: Outlined; censored?: Outlined; at?: Record<string, Outlined>;
  }[];
  noise?: { model_error?: number; observations?: Outlined };
  log_likelihood?: number;
  twin?: { rmse?: number; truth?: Outlined<number[]> };
  diagnostics?: {
    observations?: number;
    cost_ratio?: number;
    undetermined?: string[];
    streams?: StreamScores[];
  };
  warnings?: string[];
  resources: { seconds: number; solver_bytes: number };
  calendar?: Calendar;
}

interface Slice<T> {
  shape: number[];
  rows: number[];
  /** How many had a wanted index, before thinning. */
  matches?: number;
  columns: number[];
  values: T[];
}

/** A range of an axis. */
interface Span {
  min: number;
  max: number;
}

/** `low` and `high` bound its band or error bar. */
interface Point {
  x: number;
  y: number;
  low?: number;
  high?: number;
}

interface Series {
  label: string;
  /** The name of a colour in base.css. */
  colour: string;
  style: "line" | "thin" | "dashes" | "dots" | "joined";
  points: Point[];
}

/** A fault in a job's text, from `start` to before `end`. */
interface Mark {
  start: number;
  end: number;
}

/** A table as POST /v1/preview gives it. */
interface Preview {
  header: boolean;
  columns: { name: string; kind: "empty" | "text" | "number" | "date" | "clock"; cells: string[] }[];
  chosen: Record<"template" | "input" | "start" | "unit" | "time" | "values" | "time_format" | "time_zone" | "decimal" | "sheet" | "flags"
    | "missing" | "where", string[]>;
  rows?: number;
  time?: number[];
  values?: (number | null)[][];
  calendar?: Calendar;
  job?: FitJob;
  fault?: Fault;
  warnings: string[];
}

type FitParameter = number | { value: number; estimate?: boolean; scale?: string };

interface FitStream {
  [key: string]: unknown;
  file: string;
  of: string;
  values: string;
  where?: Record<string, unknown>;
}

/** A job that the guided fit can show. The keys that it does not know pass through it. */
interface FitJob {
  [key: string]: unknown;
  model: {
    [key: string]: unknown;
    states: (string | { name: string })[];
    equations: Record<string, string>;
    define?: Record<string, string>;
    parameters?: Record<string, FitParameter>;
    inputs?: Record<string, { file?: string; time?: unknown; values: unknown }>;
  };
  window?: { start?: number | string; unit?: string; dt?: number };
  background: { mean: Record<string, number | string>; std?: number | Record<string, unknown>; steady?: unknown };
  observations: FitStream[];
}

interface FeedEstimate extends Pick<Outline, "variables" | "parameters"> {
  time: number;
  date?: string;
  mean?: number[];
  std?: number[];
}

interface Feed {
  name: string;
  status: "waiting" | "updating" | "current" | "failed";
  method: string;
  model: string;
  rows: number;
  applied: number;
  updates: number;
  received_at: string | null;
  innovation_ratio: number | null;
  fits: boolean;
  error: string | null;
  warnings?: string[];
  estimate?: FeedEstimate | null;
}

interface FeedScores extends Record<"lead" | "count" | "bias" | "rmse" | "persistence_rmse", number[]> {
  name: string;
}

/** A small result, with its arrays in full. */
interface WholeResult {
  variables: Variable[];
  analysis: { time: number[]; date?: string[]; mean: number[][]; std?: number[][] };
  forecast?: WholeResult["analysis"];
  observations?: { time: number[]; index: number[]; value: number[]; quantities?: Quantity[] }[];
}
