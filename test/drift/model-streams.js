// What each provider streams for one answer, and what its real SDK makes of those bytes.
import Anthropic from '@anthropic-ai/sdk'
import { GoogleGenAI } from '@google/genai'
import { Ollama } from 'ollama'
import OpenAI from 'openai'

const sse = (events) =>
  events.map((event) => `${event.type ? `event: ${event.type}\n` : ''}data: ${JSON.stringify(event)}\n\n`)
const MESSAGES = [{ role: 'user', content: 'Weather?' }]
const CALLS = [
  ['weather', ['{"city":', '"Oslo"}']],
  ['time', ['{}']],
]

async function all(stream) {
  const items = []
  for await (const item of await stream) items.push(item)
  return items
}

/** `pieces` is the text, and `run` makes the ids differ. */
export function chatEvents(pieces, run = 'a', calls = CALLS) {
  const chunk = (choices, more) => ({
    id: `chatcmpl-${run}1234567`,
    object: 'chat.completion.chunk',
    created: 1798000000 + run.length,
    model: 'm',
    system_fingerprint: `fp_${run}`,
    obfuscation: run,
    choices,
    ...more,
  })
  const delta = (content, finish_reason = null) => chunk([{ index: 0, delta: content, logprobs: null, finish_reason }])
  const call = (index, more) => delta({ tool_calls: [{ index, ...more }] })
  return [
    ...sse([
      delta({ role: 'assistant', content: '' }),
      ...pieces.map((content) => delta({ content })),
      ...calls.map(([name], index) =>
        call(index, { id: `call_${run}123456${index}`, type: 'function', function: { name, arguments: '' } }),
      ),
      ...calls.flatMap(([, parts], index) => parts.map((part) => call(index, { function: { arguments: part } }))),
      delta({}, calls.length > 0 ? 'tool_calls' : 'stop'),
      chunk([], { usage: { prompt_tokens: 3, completion_tokens: 9 } }),
    ]),
    'data: [DONE]\n\n',
  ]
}

function responsesEvents(pieces) {
  const message = (text) => ({
    id: 'msg_1',
    type: 'message',
    role: 'assistant',
    content: text === undefined ? [] : [{ type: 'output_text', text, annotations: [] }],
  })
  const reasoning = (summary) => ({ id: 'rs_1', type: 'reasoning', summary })
  const call = (index, text) => ({
    id: `fc_${index}`,
    call_id: `call_${index}`,
    type: 'function_call',
    name: CALLS[index][0],
    arguments: text,
  })
  const item = (step, output_index, value) => ({ type: `response.output_item.${step}`, output_index, item: value })
  const output = [
    reasoning([{ type: 'summary_text', text: 'Think.' }]),
    message(pieces.join('')),
    ...CALLS.map(([, parts], index) => call(index, parts.join(''))),
  ]
  const response = (status, more) => ({
    id: 'resp_1',
    object: 'response',
    model: 'm',
    status,
    instructions: 'Be brief.',
    output: [],
    ...more,
  })
  const [inSummary, inText] = [
    { output_index: 0, summary_index: 0 },
    { output_index: 1, content_index: 0 },
  ]
  return sse(
    [
      { type: 'response.created', response: response('in_progress') },
      item('added', 0, reasoning([])),
      { type: 'response.reasoning_summary_part.added', ...inSummary, part: { type: 'summary_text', text: '' } },
      { type: 'response.reasoning_summary_text.delta', ...inSummary, delta: 'Think.' },
      item('added', 1, message()),
      { type: 'response.content_part.added', ...inText, part: { type: 'output_text', text: '', annotations: [] } },
      ...pieces.map((delta) => ({ type: 'response.output_text.delta', ...inText, delta, logprobs: [] })),
      { type: 'response.output_text.done', ...inText, text: pieces.join('') },
      ...CALLS.flatMap(([, parts], index) => [
        item('added', index + 2, call(index, '')),
        ...parts.map((delta) => ({ type: 'response.function_call_arguments.delta', output_index: index + 2, delta })),
      ]),
      ...output.map((value, index) => item('done', index, value)),
      {
        type: 'response.completed',
        response: response('completed', { output, usage: { input_tokens: 3, output_tokens: 9 } }),
      },
    ].map((event, sequence_number) => ({ ...event, sequence_number })),
  )
}

function anthropicEvents(pieces) {
  const block = (index, content_block, deltas) => [
    { type: 'content_block_start', index, content_block },
    ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
    { type: 'content_block_stop', index },
  ]
  return sse([
    {
      type: 'message_start',
      message: {
        id: 'msg_1',
        type: 'message',
        role: 'assistant',
        model: 'm',
        content: [],
        usage: { input_tokens: 3, output_tokens: 1 },
      },
    },
    { type: 'ping' },
    ...block(0, { type: 'thinking', thinking: '' }, [
      { type: 'thinking_delta', thinking: 'Think.' },
      { type: 'signature_delta', signature: 'abc' },
    ]),
    ...block(
      1,
      { type: 'text', text: '' },
      pieces.map((text) => ({ type: 'text_delta', text })),
    ),
    ...CALLS.flatMap(([name, parts], index) =>
      block(
        index + 2,
        { type: 'tool_use', id: `toolu_${index}`, name, input: {} },
        parts.map((partial_json) => ({ type: 'input_json_delta', partial_json })),
      ),
    ),
    { type: 'message_delta', delta: { stop_reason: 'tool_use', stop_sequence: null }, usage: { output_tokens: 9 } },
    { type: 'message_stop' },
  ])
}

const wholeCalls = CALLS.map(([name, parts]) => [name, JSON.parse(parts.join(''))])

function geminiEvents(pieces) {
  const chunk = (parts, more, count = 1) => ({
    candidates: [{ content: { role: 'model', parts }, index: 0, ...more }],
    usageMetadata: { promptTokenCount: 3, candidatesTokenCount: count },
    modelVersion: 'm',
    responseId: 'r1',
  })
  return sse([
    chunk([{ text: 'Think.', thought: true }]),
    ...pieces.map((text) => chunk([{ text }])),
    chunk(
      wholeCalls.map(([name, args]) => ({ functionCall: { name, args } })),
      { finishReason: 'STOP' },
      9,
    ),
  ]).map((event) => event.replaceAll('\n', '\r\n'))
}

function ollamaEvents(pieces) {
  const line = (message, more) =>
    `${JSON.stringify({ model: 'm', created_at: '2026-01-01T10:00:00Z', message: { role: 'assistant', content: '', ...message }, done: false, ...more })}\n`
  return [
    line({ thinking: 'Think.' }),
    ...pieces.map((content) => line({ content })),
    line({ tool_calls: wholeCalls.map(([name, args]) => ({ function: { name, arguments: args } })) }),
    line({}, { done: true, done_reason: 'stop', total_duration: 5, prompt_eval_count: 3, eval_count: 9 }),
  ]
}

const openai = (baseURL) => new OpenAI({ baseURL, apiKey: 'made-up-key' })
const called = (name, text) => ({ name, arguments: JSON.parse(text) })

export const PROVIDERS = {
  'OpenAI Chat Completions': {
    events: chatEvents,
    async ask(url) {
      const { choices, usage } = await openai(url)
        .chat.completions.stream({ model: 'm', messages: MESSAGES })
        .finalChatCompletion()
      const [{ message, finish_reason }] = choices
      const toolCalls = message.tool_calls.map((call) => called(call.function.name, call.function.arguments))
      return { text: message.content, toolCalls, finishReason: finish_reason, usage }
    },
  },
  'OpenAI Responses': {
    events: responsesEvents,
    async ask(url) {
      const { output, status, usage } = await openai(url)
        .responses.stream({ model: 'm', input: 'Weather?' })
        .finalResponse()
      const toolCalls = output.slice(2).map((call) => called(call.name, call.arguments))
      return {
        reasoning: output[0].summary[0].text,
        text: output[1].content[0].text,
        toolCalls,
        finishReason: status,
        usage,
      }
    },
  },
  'Anthropic Messages': {
    events: anthropicEvents,
    async ask(baseURL) {
      const client = new Anthropic({ baseURL, apiKey: 'made-up-key' })
      const { content, stop_reason, usage } = await client.messages
        .stream({ model: 'm', max_tokens: 9, messages: MESSAGES })
        .finalMessage()
      const toolCalls = content.slice(2).map(({ name, input }) => ({ name, arguments: input }))
      return { reasoning: content[0].thinking, text: content[1].text, toolCalls, finishReason: stop_reason, usage }
    },
  },
  Gemini: {
    events: geminiEvents,
    async ask(baseUrl) {
      const { models } = new GoogleGenAI({ apiKey: 'made-up-key', httpOptions: { baseUrl } })
      const [first, ...chunks] = await all(models.generateContentStream({ model: 'm', contents: 'Weather?' }))
      const last = chunks.pop()
      return {
        reasoning: first.candidates[0].content.parts[0].text,
        text: chunks.map((chunk) => chunk.text).join(''),
        toolCalls: last.functionCalls.map(({ name, args }) => ({ name, arguments: args })),
        finishReason: last.candidates[0].finishReason,
        usage: last.usageMetadata,
      }
    },
  },
  Ollama: {
    type: 'application/x-ndjson',
    events: ollamaEvents,
    async ask(host) {
      const chunks = await all(new Ollama({ host }).chat({ model: 'm', messages: MESSAGES, stream: true }))
      const { done_reason, prompt_eval_count, eval_count } = chunks.at(-1)
      const joined = (field) => chunks.map(({ message }) => message[field] ?? '').join('')
      const toolCalls = chunks.flatMap(({ message }) => message.tool_calls ?? []).map((call) => call.function)
      return {
        reasoning: joined('thinking'),
        text: joined('content'),
        toolCalls,
        finishReason: done_reason,
        usage: { prompt_eval_count, eval_count },
      }
    },
  },
}
