// A small app on top of a model's API, which needs a login and streams its answers.
const post = (path, body, headers) =>
  fetch(process.env.MODEL_URL + path, {
    method: 'POST',
    body: JSON.stringify(body),
    headers: { 'Content-Type': 'application/json', ...headers },
  })

export async function logIn() {
  const response = await post('/login', { password: process.env.MODEL_PASSWORD })
  return (await response.json()).access_token
}

export async function ask(token, prompt) {
  const response = await post('/chat', { prompt }, { Authorization: `Bearer ${token}` })
  if (!response.ok) throw new Error(`The model answered with status ${response.status}`)
  return (await response.text()).replaceAll('data: ', '').trim()
}
