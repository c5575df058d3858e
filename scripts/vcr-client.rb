# The Ruby side of check-ruby.js: ruby vcr-client.rb LIBRARY NAME MODE SERIALIZER URL...
require 'digest'
require 'json'
require 'net/http'
require 'vcr'
require 'webmock'

library, name, mode, serializer, *urls = ARGV
VCR.configure do |config|
  config.cassette_library_dir = library
  config.hook_into :webmock
end

options = { record: mode.to_sym, serialize_with: serializer.to_sym, preserve_exact_body_bytes: serializer == 'json' }
seen = VCR.use_cassette(name, options) do
  urls.map do |url|
    # With the header given, Net::HTTP leaves the body as it came.
    response = Net::HTTP.get_response(URI(url), 'Accept-Encoding' => 'gzip')
    body = response['content-encoding'] == 'gzip' ? Zlib.gunzip(response.body) : response.body
    { status: response.code.to_i, values: response.get_fields('x-value').sort, body: Digest::SHA256.hexdigest(body) }
  end
end
puts JSON.generate(seen)
