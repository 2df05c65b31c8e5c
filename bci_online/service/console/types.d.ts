// Short names for the service's types. `make lint` generates those from its OpenAPI schema.

declare namespace Api {
  /** An answer holds every field, also those that have a default. */
  type Whole<T> = { [Field in keyof T]-?: Whole<T[Field]> };
  type Schemas = Whole<import("../../../build/api.js").components["schemas"]>;
  type Paths = import("../../../build/api.js").paths;
  type Answer<Route> = Route extends { get: { responses: { 200: { content: { "application/json": infer Body } } } } }
    ? Whole<Body>
    : never;
  /** What each path under /api/v1 gives. */
  type Gets = { [Path in keyof Paths as Path extends `/api/v1${infer Rest}` ? Rest : never]: Answer<Paths[Path]> };
  type Change = Partial<Schemas["SessionChange"]>;
  type Calibration = Schemas["CalibrationInfo"];
  type Day = Schemas["DayListing"];
  type Inspection = Schemas["RecordingInfo"];
  type Model = Schemas["ModelInfo"];
  type Plan = Omit<Schemas["Plan"], "classes"> & { classes: Record<string, string[]> };
  type Protocol = Schemas["Protocol"];
  type Question = Schemas["QuestionInfo"];
  type Result = Schemas["Result"];
  type Figures = Schemas["Estimate" | "Result"] & Partial<Pick<Result, "trained_on" | "not_counted">>;
  type Timeline = Schemas["Timeline"];
  type Kind = "recordings" | "models";
}
