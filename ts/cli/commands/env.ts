import type { Command } from 'commander';
import { shellQuoted, vendorEnvironment } from '../../simulator/vendor/environment';
import { define } from '../command';

export function register(program: Command): void {
  const command = program
    .command('env')
    .description('print export lines for the vendor-named commands and generator clients: eval "$(espalier env)"');
  define(command, {}, async () => {
    const environment = await vendorEnvironment();
    const lines = [
      ...Object.entries(environment.prepend).map(
        ([name, folder]) => `export ${name}=${shellQuoted(folder)}"\${${name}:+:$${name}}"`,
      ),
      ...Object.entries(environment.set).map(([name, value]) => `export ${name}=${shellQuoted(value)}`),
    ];
    return { json: environment, text: lines.join('\n') };
  });
}
