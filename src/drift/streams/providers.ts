// Where each provider's events have the parts of an answer. fold.ts reads this table.

/** `text`, `reasoning`, `refusal` and `toolArguments` come in pieces. `repeat` marks what other events have said already. */
export type Part =
  | 'text'
  | 'reasoning'
  | 'refusal'
  | 'toolName'
  | 'toolArguments'
  | 'finishReason'
  | 'usage'
  | 'model'
  | 'error'
  | 'repeat'

/**
 * A path goes into every item of a list on its way. The pattern is tried on the `type` of each object on the path, and
 * one must fit. An object with `thought: true` has the type `thought`. Of two rules for one value, the first counts.
 */
export type Rule = [part: Part, path: string, type?: RegExp]

export interface Provider {
  name: string
  /** A stream is this provider's if one of its events has such a type, or has a value at each path of such a list. */
  signs: (RegExp | string[])[]
  /** The list whose items are alternative answers. */
  choices?: string
  /** The field that says which tool call a piece belongs to. Without it, each name starts a call. */
  callIndex?: string
  rules: Rule[]
}

export const PROVIDERS: Provider[] = [
  {
    name: 'OpenAI Chat Completions',
    signs: [['choices.delta']],
    choices: 'choices',
    callIndex: 'index',
    rules: [
      ['text', 'choices.delta.content'],
      ['reasoning', 'choices.delta.reasoning_content'],
      ['reasoning', 'choices.delta.reasoning'],
      ['refusal', 'choices.delta.refusal'],
      ['toolName', 'choices.delta.tool_calls.function.name'],
      ['toolArguments', 'choices.delta.tool_calls.function.arguments'],
      ['finishReason', 'choices.finish_reason'],
      ['usage', 'usage'],
      ['model', 'model'],
      ['error', 'error'],
    ],
  },
  {
    name: 'OpenAI Responses',
    signs: [/^response\.(?:created|output_|completed)/],
    callIndex: 'output_index',
    rules: [
      ['text', 'delta', /^response\.output_text\.delta$/],
      ['reasoning', 'delta', /^response\.reasoning_(?:summary_)?text\.delta$/],
      ['refusal', 'delta', /^response\.refusal\.delta$/],
      ['toolName', 'item.name', /^(?:function|custom_tool|mcp)_call$/],
      ['toolArguments', 'delta', /_(?:arguments|call_input)\.delta$/],
      ['finishReason', 'response.status', /^response\.(?:completed|incomplete|failed)$/],
      ['finishReason', 'response.incomplete_details.reason'],
      ['usage', 'response.usage'],
      ['model', 'response.model'],
      ['error', 'response.error'],
      ['error', 'message', /^error$/],
      ['repeat', 'response'],
      ['repeat', 'item', /^(?:message|reasoning|function_call|custom_tool_call)$/],
      ...['part', 'text', 'refusal', 'arguments', 'input', 'name'].map((path): Rule => [
        'repeat',
        path,
        /\.(?:added|done)$/,
      ]),
    ],
  },
  {
    name: 'Anthropic Messages',
    signs: [/^(?:message_start|content_block_delta)$/],
    callIndex: 'index',
    rules: [
      ['text', 'content_block.text'],
      ['text', 'delta.text'],
      ['reasoning', 'content_block.thinking'],
      ['reasoning', 'delta.thinking'],
      ['toolName', 'content_block.name'],
      ['toolArguments', 'delta.partial_json'],
      ['finishReason', 'delta.stop_reason'],
      ['usage', 'message.usage'],
      ['usage', 'usage'],
      ['model', 'message.model'],
      ['error', 'error'],
    ],
  },
  {
    name: 'Gemini',
    signs: [['candidates.content'], ['candidates.finishReason'], ['usageMetadata']],
    choices: 'candidates',
    rules: [
      ['reasoning', 'candidates.content.parts.text', /^thought$/],
      ['text', 'candidates.content.parts.text'],
      ['toolName', 'candidates.content.parts.functionCall.name'],
      ['toolArguments', 'candidates.content.parts.functionCall.args'],
      ['finishReason', 'candidates.finishReason'],
      ['usage', 'usageMetadata'],
      ['model', 'modelVersion'],
      ['error', 'error'],
      ['repeat', 'candidates.content.parts.thought'],
    ],
  },
  {
    name: 'Ollama',
    signs: [
      ['model', 'done', 'message'],
      ['model', 'done', 'response'],
    ],
    rules: [
      ['text', 'message.content'],
      ['text', 'response'],
      ['reasoning', 'message.thinking'],
      ['reasoning', 'thinking'],
      ['toolName', 'message.tool_calls.function.name'],
      ['toolArguments', 'message.tool_calls.function.arguments'],
      ['finishReason', 'done_reason'],
      ['usage', 'prompt_eval_count'],
      ['usage', 'eval_count'],
      ['model', 'model'],
      ['error', 'error'],
      ['repeat', 'done'],
      ['repeat', 'context'],
    ],
  },
]

/** These fields only frame the pieces, in every provider's events. */
export const FRAMING = /^(?:type|object|role|(?:\w+_)?index|sequence_number|obfuscation)$/

/** These fields are new in every answer. A later request may repeat one, such as the id of a tool call. */
export const PER_ANSWER =
  /^(?:(?:\w+_)?id|responseId|created(?:_at)?|createTime|system_fingerprint|signature|thoughtSignature|encrypted_content|\w+_duration)$/
