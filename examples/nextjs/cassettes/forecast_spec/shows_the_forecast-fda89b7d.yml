# Recorded by cassette-vcr. Delete this file to record it again.
---
format_version: 2
http_interactions:
- request:
    method: get
    uri: http://127.0.0.1:4870/forecast?city=oslo
    body:
      encoding: UTF-8
      string: ''
    headers:
      host: ['127.0.0.1:4870']
      connection: [keep-alive]
      accept: ['*/*']
      accept-language: ['*']
      sec-fetch-mode: [cors]
      user-agent: [node]
      accept-encoding: ['gzip, deflate']
  response:
    status:
      code: 200
      message: OK
    headers:
      Content-Type: [application/json]
      Access-Control-Allow-Origin: ['*']
      Date: ['Fri, 25 Dec 2026 09:39:29 GMT']
      Connection: [keep-alive]
      Keep-Alive: [timeout=5]
      Content-Length: ['28']
    body:
      encoding: UTF-8
      json: compact
      string: |-
        {
          "city": "oslo",
          "celsius": -3
        }
  recorded_at: Fri, 25 Dec 2026 09:39:29 GMT
recorded_with: cassette-vcr 0.1.0
