/** How far the current stage of long work has come. */
export interface Progress {
  stage: string;
  done: number;
  total: number;
}

/** Accepted by all long work. */
export interface LongWork {
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}
