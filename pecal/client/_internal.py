"""What the service and the commands use beyond the public names."""

from pecal.client._bench._stop_signals import exit_on_stop_signals
from pecal.client._channels import check_serials, light_channels
from pecal.client._delivery._disk import make_folder, move
from pecal.client._delivery._network import http_client
from pecal.client._delivery._spool import Spool
from pecal.client._delivery._spool_files import servers_with_entries, spool_root
from pecal.client._delivery._transport import problem_detail, server_url
