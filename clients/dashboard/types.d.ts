// The daemon's answers, as far as the dashboard reads them. schemas/openapi.json is the authority.

declare const Chart: typeof import("chart.js").Chart;

interface Iteration {
  iteration: number;
  cost?: number | null;
  gradient_norm?: number | null;
  seconds: number;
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
  } | null;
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
}

interface Calendar {
  epoch: number;
  unit_seconds: number;
}

interface Departures {
  bias: number;
  rms: number;
}

interface Outline {
  converged: boolean;
  stop_reason: string;
  iterations: number;
  cost?: { total: number; background: number; model_error: number; observations: number };
  variables: Variable[];
  analysis: Trajectory;
  forecast?: Trajectory;
  parameters?: Record<string, { value: number | Outlined; std?: number | Outlined }>;
  parameter_correlation?: { names: string[]; matrix: Outlined<number[]> };
  observations?: { time: Outlined; transform?: "log"; quantities?: Quantity[] }[];
  noise?: { model_error?: number; observations?: Outlined };
  log_likelihood?: number;
  twin?: { rmse?: number; truth?: Outlined<number[]> };
  diagnostics?: {
    observations?: number;
    cost_ratio?: number;
    undetermined?: string[];
    streams?: { name: string; count: number; minus_background?: Departures; minus_analysis?: Departures }[];
  };
  warnings?: string[];
  resources: { seconds: number; solver_bytes: number };
  calendar?: Calendar;
}

interface Slice<T> {
  shape: number[];
  rows: number[];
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
  style: "line" | "dashes" | "dots";
  points: Point[];
}

/** A fault in a job's text, from `start` to before `end`. */
interface Mark {
  start: number;
  end: number;
}
