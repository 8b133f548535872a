export type { ChannelGroup, FrozenChannels, Inspection, ModelLayer, ModelPort } from './inspection';
export type { InspectOptions, LoadModelOptions, Model, ModelSource, RunOptions } from './model';
export { inspectModel, loadModel } from './model';
export type { InputTensor, ModelInputs, OutputTensor } from './tensors';
