export type { ChannelGroup, FrozenChannels, Inspection, ModelLayer, ModelPort } from '../../support/border';
export type { Model, ModelSource } from './model';
export { inspectModel, loadModel } from './model';
export type { InspectOptions, LoadModelOptions, RunOptions } from './options';
export type { InputTensor, ModelInputs, OutputTensor } from './tensors';
