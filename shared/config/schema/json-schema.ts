import * as z from 'zod';
import { CONNECTORS } from '../../connectors/registry.js';
import { DEFAULT_TABLE_FORMAT } from '../../tables/registry.js';
import { configSchema, nodeSchema } from './project.js';

type JsonSchema = z.core.JSONSchema.BaseSchema;

const SETTINGS = { io: 'input', unrepresentable: 'any', target: 'draft-7' } as const;

/** Any text may be a `${VAR}`, which the validator sees only after it is filled in. */
function allowVariables(schema: JsonSchema): void {
  if (schema.pattern) schema.pattern = `\\$\\{|${schema.pattern}`;
  delete schema.format;
}

/** Offers each format's own options. Others stay allowed, since option names ignore case and plugins bring their own. */
function withFormats(target: JsonSchema, side: 'read' | 'write'): void {
  const connectors = CONNECTORS.flatMap(({ name, [side]: own }) =>
    own ? [{ name, options: own.options }] : [],
  );
  Object.assign(target.properties?.format ?? {}, { examples: connectors.map(({ name }) => name) });
  target.allOf = connectors.map(({ name, options }) => ({
    if: {
      properties: { format: { const: name } },
      required: name === DEFAULT_TABLE_FORMAT.name && side === 'write' ? [] : ['format'],
    },
    then: {
      properties: {
        options: {
          properties:
            z.toJSONSchema(options, { ...SETTINGS, override: ({ jsonSchema }) => allowVariables(jsonSchema) })
              .properties ?? {},
        },
      },
    },
  }));
}

/** The JSON Schema of lakestep.yaml, for editors. It is made from the validator, so the two cannot drift apart. */
export function configJsonSchema(): JsonSchema {
  const schema = z.toJSONSchema(configSchema, {
    ...SETTINGS,
    override({ zodSchema, jsonSchema }) {
      for (const side of ['read', 'write'] as const)
        if (zodSchema === nodeSchema.shape[side].unwrap()) withFormats(jsonSchema, side);
      allowVariables(jsonSchema);
    },
  });
  return { ...schema, title: 'lakestep.yaml' };
}
