import type { Command } from 'commander';
import { shellQuoted, vendorEnvironment } from '../../simulator/vendor/environment';
import { execute } from '../../support/execute';

export function register(program: Command): void {
  program
    .command('env')
    .description('print export lines for the vendor-named commands and generator clients: eval "$(espalier env)"')
    .action((options: { json?: boolean }) =>
      execute(options, async () => {
        const environment = await vendorEnvironment();
        const lines = [
          ...Object.entries(environment.prepend).map(
            ([name, folder]) => `export ${name}=${shellQuoted(folder)}"\${${name}:+:$${name}}"`,
          ),
          ...Object.entries(environment.set).map(([name, value]) => `export ${name}=${shellQuoted(value)}`),
        ];
        return { json: environment, text: lines.join('\n') };
      }),
    );
}
