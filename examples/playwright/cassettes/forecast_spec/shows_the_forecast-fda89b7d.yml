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
      Host: ['127.0.0.1:4870']
      Pragma: [no-cache]
      Cache-Control: [no-cache]
      sec-ch-ua-platform: ['"Linux"']
      User-Agent: ['Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) HeadlessChrome/156.0.0.0 Safari/537.36']
      sec-ch-ua: ['"Not:A-Brand";v="8", "Chromium";v="156"']
      Accept-Language: [en-US]
      sec-ch-ua-mobile: ['?0']
      Accept: ['*/*']
      Origin: ['http://127.0.0.1:4871']
      Sec-Fetch-Site: [same-site]
      Sec-Fetch-Mode: [cors]
      Sec-Fetch-Dest: [empty]
      Referer: ['http://127.0.0.1:4871/']
      Accept-Encoding: ['gzip, deflate, br']
  response:
    status:
      code: 200
      message: OK
    headers:
      Content-Type: [application/json]
      Access-Control-Allow-Origin: ['*']
      Date: ['Thu, 24 Dec 2026 05:24:32 GMT']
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
  recorded_at: Thu, 24 Dec 2026 05:24:32 GMT
recorded_with: cassette-vcr 0.1.0
