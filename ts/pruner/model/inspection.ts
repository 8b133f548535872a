/** An input or output of a model. */
export interface ModelPort {
  name: string;
  /** NumPy's name for it, such as `float32`. */
  type: string;
  /** With a free batch as 1; `null` where it is not known before the run. */
  shape: number[] | null;
}

/** A convolution or a dense layer. */
export interface ModelLayer {
  name: string;
  operator: string;
  /** Input channels. */
  inputs: number;
  /** Output channels. */
  outputs: number;
  kernel: number[];
  convolutionGroups: number;
  /** Of its output. */
  shape: number[];
  macs: number;
  params: number;
  /** The places in `Inspection.groups` of the groups that its output channels belong to. */
  groups: number[];
}

/** Layers whose output channels are pruned together. */
export interface ChannelGroup {
  /** The layers that make the channels. */
  nodes: string[];
  channels: number;
  /** A unit is what leaves together: a channel, four channels of a pixel shuffle, an attention head. */
  units: number;
  /** A ratio applies to each block of units on its own, as to each group of a grouped convolution. */
  blocks: number;
  /** The depthwise layers that the channels pass through. */
  followers: string[];
  /** The layers that read them. */
  consumers: string[];
}

/** Output channels that cannot be removed. */
export interface FrozenChannels {
  nodes: string[];
  /** In each of the nodes. */
  channels: number;
  reason: string;
}

export interface Inspection {
  irVersion: number;
  opset: number;
  inputs: ModelPort[];
  outputs: ModelPort[];
  /** Multiply-accumulates of convolutions and matrix products, for one sample. */
  macs: number;
  /** The same with every block of every group cut to one unit. */
  leastMacs: number;
  /** Whether `macs` misses an unsupported operator, or rests on shapes that were assumed behind one. */
  estimated: boolean;
  params: number;
  /** The size of the model with all its weights. */
  bytes: number;
  layers: ModelLayer[];
  groups: ChannelGroup[];
  frozen: FrozenChannels[];
  /** Nodes that cannot run. A model that has any can still be pruned without data. */
  unsupported: { node: string; operator: string }[];
}
